import type { Options } from './option.js';
import { FILE_OPTIONS, LOG_OPTIONS, MOUNT_OPTIONS, OTHER_OPTIONS, SIZE_OPTIONS, type Settings } from './options.js';
import { CONSUL_OPTIONS, DYNAMIC_OPTIONS, STORE_OPTIONS, VAULT_OPTIONS } from './store-options.js';

export interface Invocation {
  /** The command's one positional argument. */
  operand: string;
  settings: Settings;
  /** The command line, to run it again in the background. */
  args: readonly string[];
  /** Aborted by SIGINT, SIGTERM and SIGHUP. */
  signal: AbortSignal;
}

interface Command {
  operand?: string;
  describe: string;
  /** Options by their heading in `--help`. */
  groups: Record<string, Options>;
  /** Each command's code is loaded only when it runs, so the others work where FUSE cannot. */
  load: () => Promise<{ run: (invocation: Invocation) => Promise<number> }>;
}

const connection = (vault: Options = {}): Record<string, Options> => ({
  Store: STORE_OPTIONS,
  Consul: CONSUL_OPTIONS,
  Vault: { ...VAULT_OPTIONS, ...vault },
  Log: LOG_OPTIONS,
});

export const COMMANDS: Record<string, Command> = {
  mount: {
    operand: 'mountpoint',
    describe: 'Show a store as files, until a signal or an unmount',
    groups: { Mount: { ...MOUNT_OPTIONS, ...SIZE_OPTIONS }, Files: FILE_OPTIONS, ...connection(DYNAMIC_OPTIONS) },
    load: () => import('./commands/mount.js'),
  },
  unmount: {
    operand: 'mountpoint',
    describe: 'Store what is pending, and unmount',
    groups: { Unmount: { lazy: OTHER_OPTIONS.lazy } },
    load: () => import('./commands/unmount.js'),
  },
  status: {
    operand: 'mountpoint',
    describe: 'Exit 0 only if the mount can serve',
    groups: { Status: { json: OTHER_OPTIONS.json } },
    load: () => import('./commands/status.js'),
  },
  edit: {
    operand: 'key',
    describe: 'Edit one key in $VISUAL or $EDITOR, without a mount',
    groups: { Edit: SIZE_OPTIONS, ...connection() },
    load: () => import('./commands/edit.js'),
  },
  sync: {
    operand: 'dir',
    describe: 'Keep real files up to date, without FUSE or privilege',
    groups: { Sync: { once: OTHER_OPTIONS.once }, Files: FILE_OPTIONS, ...connection(DYNAMIC_OPTIONS) },
    load: () => import('./commands/sync.js'),
  },
  doctor: {
    describe: 'Check FUSE, the address, TLS and the token',
    groups: connection(),
    load: () => import('./commands/doctor.js'),
  },
};

export function optionsOf(command: string): Options {
  return Object.assign({}, ...Object.values(COMMANDS[command]?.groups ?? {})) as Options;
}
