import type { Backend } from './backend.js';
import { consul } from './consul/backend.js';
import { etcd } from './etcd/backend.js';
import { kubernetes } from './kubernetes/backend.js';
import { memory } from './memory/backend.js';
import { nomad } from './nomad/backend.js';
import { vault } from './vault/backend.js';

export const BACKENDS = {
  consul,
  vault,
  etcd,
  kubernetes,
  nomad,
  memory,
} satisfies Record<string, Backend>;

export type BackendName = keyof typeof BACKENDS;

export const DEFAULT_BACKEND = 'consul';

export const ALL_BACKENDS = Object.entries(BACKENDS) as [BackendName, Backend][];

export function backendCalled(name: BackendName = DEFAULT_BACKEND): Backend {
  return BACKENDS[name];
}

/** The backends that an option is for. None is listed for one that is for all. */
export function backendsTaking(option: string): BackendName[] {
  const takes = ({ options, treeOptions, takes = [], defaultFormat }: Backend): boolean =>
    option === 'format'
      ? defaultFormat !== undefined
      : takes.includes(option) || option in { ...options, ...treeOptions };
  return ALL_BACKENDS.flatMap(([name, backend]) => (takes(backend) ? name : []));
}
