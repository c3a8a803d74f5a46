import type { Log } from '../base/log.js';
import { KiB, MiB } from '../base/units.js';
import type { KvStore } from '../store/store.js';
import type { ConsulOptions } from './consul/settings.js';
import type { Description } from './http/describe.js';
import type { VaultOptions } from './vault/settings.js';

export type BackendOptions = ConsulOptions & VaultOptions & { log: Log };

interface Backend {
  maxValueSize: number;
  /** Imports the backend's code only when it is chosen. */
  open(options: BackendOptions): Promise<KvStore>;
  /** Says which settings `open` would use, and where each comes from. It asks no server, and shows no token. */
  describe(options: BackendOptions): Promise<Description>;
}

export const BACKENDS = {
  consul: {
    maxValueSize: 512 * KiB,
    open: async (options) => (await import('./consul/store.js')).createConsulStore(options),
    describe: async (options) => (await import('./consul/settings.js')).describeSettings(options),
  },
  vault: {
    maxValueSize: MiB,
    open: async (options) => (await import('./vault/store.js')).createVaultStore(options),
    describe: async (options) => (await import('./vault/describe.js')).describeSettings(options),
  },
  memory: {
    maxValueSize: MiB,
    open: async (options) => (await import('./memory/samples.js')).createSampleStore(options),
    describe: () => Promise.resolve({ label: 'the memory store, which keeps nothing', settings: [] }),
  },
} satisfies Record<string, Backend>;

export type BackendName = keyof typeof BACKENDS;
