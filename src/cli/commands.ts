import type { Options } from '../base/option.js';
import { EXEC_DESCRIPTIONS, EXEC_OPTIONS } from './exec-options.js';
import {
  FILE_OPTIONS,
  KEY_OPTIONS,
  LOG_OPTIONS,
  MOUNT_OPTIONS,
  OTHER_OPTIONS,
  SIZE_OPTIONS,
  TEMPLATE_OPTIONS,
  type Settings,
} from './options.js';
import { storeGroups } from './store-options.js';

export interface Invocation {
  /** The command's one positional argument, or `''` if it may be left out and was. */
  operand: string;
  settings: Settings;
  /** The flag or variable that each setting came from. */
  sources: Record<string, string>;
  /** Probable slips that are no reason to stop. */
  warnings: string[];
  /** The command line, to run it again in the background. */
  args: readonly string[];
  /** Aborted by SIGINT, SIGTERM and SIGHUP. */
  signal: AbortSignal;
}

export interface Command {
  operand?: string;
  /** The operand may be left out. */
  isOptional?: boolean;
  /** What the operand is, if it is more than text: a path on this machine, all that follows `--`, or one of some words. */
  takes?: 'directory' | 'command' | readonly string[];
  describe: string;
  alias?: string;
  /** What other programs call it. These are only suggested. */
  elsewhere?: readonly string[];
  /** Options by their heading in `--help`. */
  groups: Record<string, Options>;
  examples: readonly (readonly [command: string, meaning: string])[];
  /** Each command's code is loaded only when it runs, so the others work where FUSE cannot. */
  load: () => Promise<{ run: (invocation: Invocation) => Promise<number> }>;
}

export const SHELLS = ['bash', 'zsh', 'fish'] as const;

const connection = (...what: Parameters<typeof storeGroups>): Record<string, Options> => ({
  ...storeGroups(...what),
  Log: LOG_OPTIONS,
});

export const COMMANDS: Record<string, Command> = {
  mount: {
    operand: 'mountpoint',
    takes: 'directory',
    describe: 'Show a store as files, until a signal or an unmount',
    groups: {
      Mount: { ...MOUNT_OPTIONS, ...SIZE_OPTIONS },
      Keys: KEY_OPTIONS,
      Templates: TEMPLATE_OPTIONS,
      Files: FILE_OPTIONS,
      ...connection('tree'),
    },
    examples: [
      ['kvfs mount --daemon --mkdir ~/kv', 'Mount all of Consul KV in the background'],
      ['kvfs mount --backend vault --prefix secret/app --read-only ~/secrets', 'Read the secrets below secret/app'],
      ["kvfs mount --prefix app --exclude '*.key' ~/kv", 'Leave private keys out'],
    ],
    load: () => import('./commands/mount.js'),
  },
  unmount: {
    operand: 'mountpoint',
    takes: 'directory',
    describe: 'Store what is pending, and unmount',
    alias: 'umount',
    elsewhere: ['stop'],
    groups: { Unmount: { lazy: OTHER_OPTIONS.lazy, force: OTHER_OPTIONS.force } },
    examples: [['kvfs unmount ~/kv', 'Unmount, unless a failed save would be lost']],
    load: () => import('./commands/unmount.js'),
  },
  status: {
    operand: 'path',
    isOptional: true,
    takes: 'directory',
    describe: 'Check the mount or synced directory that holds a path, or list all mounts',
    elsewhere: ['ls', 'list', 'mounts', 'info', 'health'],
    groups: { Status: { json: OTHER_OPTIONS.json } },
    examples: [
      ['kvfs status', 'List the mounts'],
      ['kvfs status --json ~/kv/app', 'Show counters and errors. It exits 0 only if the mount can serve'],
    ],
    load: () => import('./commands/status.js'),
  },
  edit: {
    operand: 'key',
    describe: 'Edit one key in $VISUAL or $EDITOR, without a mount',
    elsewhere: ['put', 'set', 'write'],
    groups: { Edit: SIZE_OPTIONS, ...connection('key') },
    examples: [
      ['kvfs edit --backend consul app/db/host', 'Edit a Consul key'],
      ['kvfs edit --backend vault --format yaml secret/app/db', 'Edit a Vault secret as YAML'],
    ],
    load: () => import('./commands/edit.js'),
  },
  sync: {
    operand: 'dir',
    takes: 'directory',
    describe: 'Keep real files up to date, without FUSE or privilege',
    elsewhere: ['copy', 'cp', 'export', 'watch', 'pull'],
    groups: {
      Sync: {
        once: OTHER_OPTIONS.once,
        daemon: MOUNT_OPTIONS.daemon,
        wait: MOUNT_OPTIONS.wait,
        staleIfError: MOUNT_OPTIONS.staleIfError,
      },
      Keys: KEY_OPTIONS,
      Templates: TEMPLATE_OPTIONS,
      Files: FILE_OPTIONS,
      ...connection('tree'),
    },
    examples: [
      ['kvfs sync --prefix app --once --fail-if-empty ./config', 'Copy the keys below app/, and exit'],
      ["kvfs sync --prefix nginx --on-change 'nginx -s reload' /run/nginx-conf", 'Follow changes, and reload'],
      ['kvfs sync --template app.conf.tpl:app.conf /run/app', 'Keep one config file rendered'],
    ],
    load: () => import('./commands/sync.js'),
  },
  exec: {
    operand: 'command',
    takes: 'command',
    describe: 'Run a command with keys as its environment variables',
    elsewhere: ['run', 'env'],
    groups: {
      Exec: {
        ...EXEC_OPTIONS,
        wait: MOUNT_OPTIONS.wait,
        cacheTtl: {
          ...FILE_OPTIONS.cacheTtl,
          describe:
            'How often --restart reads Vault and the keys of --env. Default: at under 10 requests a second each',
        },
      },
      Keys: {
        ...KEY_OPTIONS,
        failIfEmpty: { ...KEY_OPTIONS.failIfEmpty, describe: 'Refuse to start or restart if --prefix has no keys' },
      },
      ...connection('tree', EXEC_DESCRIPTIONS),
    },
    examples: [
      ['kvfs exec --prefix app -- ./server', 'Run a program with app/db/host as DB_HOST'],
      ['kvfs exec --backend vault --env PGPASSWORD=secret/app/db/password -- psql', 'Pick one field of a secret'],
      [
        'kvfs exec --backend vault --dynamic db=database/creds/app --restart -- ./server',
        'Set DB_USERNAME and DB_PASSWORD, and restart before they expire',
      ],
    ],
    load: () => import('./commands/exec.js'),
  },
  doctor: {
    describe: 'Check FUSE, the address, TLS and the token, and show where each setting came from',
    elsewhere: ['check', 'diagnose', 'config'],
    groups: connection('key'),
    examples: [['kvfs doctor --backend vault --prefix secret/app', 'Find out why a mount with these options fails']],
    load: () => import('./commands/doctor.js'),
  },
  completion: {
    operand: 'shell',
    isOptional: true,
    takes: SHELLS,
    describe: 'Print a completion script for bash, zsh or fish',
    elsewhere: ['autocomplete'],
    groups: {},
    examples: [
      ['source <(kvfs completion bash)', 'In ~/.bashrc'],
      ['source <(kvfs completion zsh)', 'In ~/.zshrc, after compinit'],
      ['kvfs completion fish | source', 'In ~/.config/fish/config.fish'],
    ],
    load: () => import('./commands/completion.js'),
  },
};

export function optionsOf(command: string): Options {
  return Object.assign({}, ...Object.values(COMMANDS[command]?.groups ?? {})) as Options;
}

/** Such as `mount MOUNTPOINT` or `status [PATH]`. */
export function usageOf(command: string): string {
  const { operand, isOptional, takes } = COMMANDS[command] ?? {};
  if (operand === undefined) return command;
  if (takes === 'command') return `${command} [OPTIONS] -- ${operand.toUpperCase()}...`;
  return `${command} ${isOptional ? `[${operand.toUpperCase()}]` : operand.toUpperCase()}`;
}
