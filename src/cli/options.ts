import { DEFAULTS } from '../api/defaults.js';
import { account, choice, duration, file, list, size, text, toggle, value, type Values } from '../base/option.js';
import { KiB, MiB } from '../base/units.js';
import { DRIVERS } from '../fuse/driver.js';
import type { EXEC_OPTIONS } from './exec-options.js';
import { byBackend, type BackendFlags, type STORE_OPTIONS } from './store-options.js';

// `--help` and docs/options.md are made from these tables.

const otherLimits = byBackend(({ maxValueSize }) => (maxValueSize !== MiB ? `${maxValueSize / KiB}KiB` : undefined));

export const LOG_OPTIONS = {
  debug: toggle('Log every operation and request, but never a value or token', {
    elsewhere: ['verbose', 'v', 'vv', 'log-level'],
  }),
  logFormat: choice('The format of log lines. Default: text', ['text', 'json'], {
    synonyms: { plain: 'text', standard: 'text' },
  }),
  logFile: file('Append the log to this file instead of stderr'),
};

export const SIZE_OPTIONS = {
  maxValueSize: size(`The largest value to save. Default: ${otherLimits}, otherwise 1MiB`, '1', '64MiB'),
};

export const KEY_OPTIONS = {
  include: list('Show only keys that match this glob, relative to --prefix. Can be repeated', {
    elsewhere: ['filter', 'only'],
  }),
  exclude: list('Never read, show or create keys that match this glob. It beats --include. Can be repeated', {
    elsewhere: ['ignore'],
  }),
  failIfEmpty: toggle('Refuse to start if there is no key to show. A running sync keeps its last good files'),
};

export const TEMPLATE_OPTIONS = {
  template: list(
    'Render a Vault Agent or consul-template template as a file: SOURCE:NAME. Without --prefix, only these files show. Can be repeated',
    { elsewhere: ['tpl', 'render'] },
  ),
};

export const FILE_OPTIONS = {
  uid: { ...account("The files' owner. Default: you", 'user'), elsewhere: ['user', 'owner'] },
  gid: { ...account("The files' group. Default: yours", 'group'), elsewhere: ['group'] },
  perm: value(
    `The files' permissions, in octal. Directories get x wherever it has r. Default: 0${DEFAULTS.perm.toString(8)}`,
    'an octal mode such as 0640',
    (given) => (/^(0o?)?[0-7]{3}$/.test(given) ? parseInt(given.slice(-3), 8) : undefined),
    { elsewhere: ['mode', 'file-mode', 'file-perms', 'permissions', 'chmod', 'umask'] },
  ),
  cacheTtl: duration(
    `How long a value is served without confirmation; a healthy watch confirms. Default: ${DEFAULTS.cacheTtl / 1000}s. If given, also how often sync and --on-change read all of Vault; otherwise they keep under 10 requests a second`,
    '0',
    '24h',
  ),
  onChange: text('A shell command to run after changes. Their paths are on its stdin, each ended by a NUL', {
    elsewhere: ['exec', 'command', 'hook', 'reload'],
  }),
  onChangeAtStart: toggle('Also run --on-change at start, once files can be read'),
  onChangeTimeout: duration('End an --on-change command that runs for longer. Default: 0, no limit', '0', '24h'),
  metricsAddress: value(
    'Serve /healthz, /readyz and /metrics at HOST:PORT',
    'HOST:PORT, such as 127.0.0.1:9180',
    (given) => {
      const [, host, port] = /^\[?([^\s/]*?)\]?:(\d{1,5})$/.exec(given) ?? [];
      return host !== undefined && Number(port) >= 1 && Number(port) <= 65_535
        ? { host, port: Number(port) }
        : undefined;
    },
  ),
};

export const MOUNT_OPTIONS = {
  daemon: toggle('Go to the background, and return once files can be read', {
    elsewhere: ['background', 'detach', 'd'],
  }),
  wait: toggle('Keep trying to start, as while the store is down, instead of exiting 1', { elsewhere: ['retry'] }),
  driver: choice('The FUSE driver. Default: kernel, or fuse-native where that cannot mount', DRIVERS),
  mkdir: toggle('Create the mount point if it is missing', { elsewhere: ['create'] }),
  readOnly: toggle('Refuse all changes', { alias: 'ro', elsewhere: ['r'] }),
  noexec: toggle('Refuse to run files as programs, whatever --perm says'),
  allowOther: toggle('Let other users in, as far as --uid, --gid and --perm allow'),
  allowRoot: toggle('Let root in'),
  onConflict: choice(`What to do if another client changed the key during a save. Default: ${DEFAULTS.onConflict}`, [
    'retry',
    'fail',
  ]),
  scratch: choice(
    "Keep editors' swap, temporary and backup files out of the store. With none, they are keys like any other. Default: auto",
    ['auto', 'none'],
    { synonyms: { off: 'none' } },
  ),
  staleIfError: duration(
    'Serve the last known values for this long of an outage. Default: 0, but a running sync stays ready',
    '0',
    '365d',
  ),
  cacheSize: size(`Bytes in the cache. Default: ${DEFAULTS.cacheSize / MiB}MiB`, '0', '16GiB'),
  lazySize: toggle('Report size 0 until a file is opened, so that listing reads no secret'),
};

export type Settings = Values<
  typeof STORE_OPTIONS &
    BackendFlags &
    typeof LOG_OPTIONS &
    typeof SIZE_OPTIONS &
    typeof KEY_OPTIONS &
    typeof TEMPLATE_OPTIONS &
    typeof FILE_OPTIONS &
    typeof MOUNT_OPTIONS &
    Omit<typeof EXEC_OPTIONS, 'env'> &
    typeof OTHER_OPTIONS
>;

export const OTHER_OPTIONS = {
  once: toggle('Copy once and exit, as in an init container', { elsewhere: ['oneshot', 'exit-after-auth'] }),
  json: toggle('Print the whole status as JSON', { elsewhere: ['format'] }),
  lazy: toggle('Detach the mount even while it is in use', { elsewhere: ['l', 'z'] }),
  force: toggle('Unmount even though the copies of failed saves are lost', { elsewhere: ['f'] }),
};
