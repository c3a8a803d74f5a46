import { DEFAULTS } from '../api/defaults.js';
import { MiB } from '../base/units.js';
import { DRIVERS } from '../fuse/driver.js';
import { choice, duration, integer, size, text, toggle, value, type Values } from './option.js';
import type { CONSUL_OPTIONS, DYNAMIC_OPTIONS, STORE_OPTIONS, VAULT_OPTIONS } from './store-options.js';

// `--help` and docs/options.md are made from these tables.

const vault = { backends: ['vault'] };
const MOST_IDS = 2 ** 32 - 2;

export const LOG_OPTIONS = {
  debug: toggle('Log every operation and request, but never a value or token'),
  logFormat: choice('Default: text', ['text', 'json']),
  logFile: text('Append the log to this file instead of stderr'),
};

export const SIZE_OPTIONS = {
  maxValueSize: size('The largest value to save. Default: 512KiB for Consul, otherwise 1MiB', '1', '64MiB'),
};

export const FILE_OPTIONS = {
  uid: integer("The files' owner. Default: yours", 0, MOST_IDS),
  gid: integer("The files' group. Default: yours", 0, MOST_IDS),
  perm: value(
    `The files' mode, in octal. Directories get x wherever it has r. Default: 0${DEFAULTS.perm.toString(8)}`,
    'an octal mode such as 0640',
    (given) => (/^(0o?)?[0-7]{3}$/.test(given) ? parseInt(given.slice(-3), 8) : undefined),
  ),
  cacheTtl: duration(
    `How long a value is served without confirmation; a healthy watch confirms. For sync, how often Vault is read. Default: ${DEFAULTS.cacheTtl / 1000}s`,
    '0',
    '24h',
  ),
  onChange: text('A shell command to run after changes. Their paths are on its stdin, each ended by a NUL'),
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
  daemon: toggle('Go to the background, and return once files can be read'),
  driver: choice('How FUSE is spoken. Default: kernel, or fuse-native where that cannot mount', DRIVERS),
  mkdir: toggle('Create the mount point if it is missing'),
  readOnly: toggle('Refuse all changes', { alias: 'ro' }),
  allowOther: toggle('Let other users in, as far as --uid, --gid and --perm allow'),
  allowRoot: toggle('Let root in'),
  onConflict: choice(`When another client changed the key during a save. Default: ${DEFAULTS.onConflict}`, [
    'retry',
    'fail',
  ]),
  scratch: choice("With none, editors' swap, temporary and backup files are keys like any other. Default: auto", [
    'auto',
    'none',
  ]),
  staleIfError: duration('Serve the last known values for this long of an outage. Default: 0', '0', '365d'),
  cacheSize: size(`Bytes in the cache. Default: ${DEFAULTS.cacheSize / MiB}MiB`, '0', '16GiB'),
  lazySize: toggle('Report size 0 until a file is opened, so that listing reads no secret', vault),
};

export type Settings = Values<
  typeof STORE_OPTIONS &
    typeof CONSUL_OPTIONS &
    typeof VAULT_OPTIONS &
    typeof DYNAMIC_OPTIONS &
    typeof LOG_OPTIONS &
    typeof SIZE_OPTIONS &
    typeof FILE_OPTIONS &
    typeof MOUNT_OPTIONS &
    typeof OTHER_OPTIONS
>;

export const OTHER_OPTIONS = {
  once: toggle('Copy once and exit, as in an init container'),
  json: toggle('Print the whole status as JSON'),
  lazy: toggle('Detach the mount even while it is in use'),
};
