import type { Log } from '../base/log.js';
import { KiB, MiB } from '../base/units.js';
import type { KvStore } from '../store/store.js';
import type { ConsulOptions } from './consul/settings.js';
import type { Description } from './http/describe.js';
import type { VaultOptions } from './vault/settings.js';

export type BackendOptions = ConsulOptions & VaultOptions & { log: Log };

/** The environment variables that `exec` keeps from its command. */
export interface Credentials {
  /** Each holds a token, password or key, or the path of one. */
  variables: readonly string[];
  /** Each holds a URL, which may have a password in it. */
  urls?: readonly string[];
}

interface Backend {
  maxValueSize: number;
  credentials: Credentials;
  /** Imports the backend's code only when it is chosen. */
  open(options: BackendOptions): Promise<KvStore>;
  /** Says which settings `open` would use, and where each comes from. It asks no server, and shows no token. */
  describe(options: BackendOptions): Promise<Description>;
}

const vaultAndBao = (ends: string): string[] => ends.split(' ').flatMap((end) => [`VAULT_${end}`, `BAO_${end}`]);

export const BACKENDS = {
  consul: {
    maxValueSize: 512 * KiB,
    credentials: {
      variables: ['CONSUL_HTTP_TOKEN', 'CONSUL_HTTP_TOKEN_FILE', 'CONSUL_HTTP_AUTH', 'CONSUL_CLIENT_KEY'],
      urls: ['CONSUL_HTTP_ADDR'],
    },
    open: async (options) => (await import('./consul/store.js')).createConsulStore(options),
    describe: async (options) => (await import('./consul/settings.js')).describeSettings(options),
  },
  vault: {
    maxValueSize: MiB,
    credentials: {
      variables: vaultAndBao('TOKEN TOKEN_PATH ROLE_ID SECRET_ID JWT USERNAME PASSWORD CLIENT_KEY CLIENT_KEY_BYTES'),
      urls: vaultAndBao('ADDR AGENT_ADDR PROXY_ADDR HTTP_PROXY'),
    },
    open: async (options) => (await import('./vault/store.js')).createVaultStore(options),
    describe: async (options) => (await import('./vault/describe.js')).describeSettings(options),
  },
  memory: {
    maxValueSize: MiB,
    credentials: { variables: [] },
    open: async (options) => (await import('./memory/samples.js')).createSampleStore(options),
    describe: () => Promise.resolve({ label: 'the memory store, which keeps nothing', settings: [] }),
  },
} satisfies Record<string, Backend>;

export type BackendName = keyof typeof BACKENDS;
