import { KvfsError } from '../../base/errors.js';
import type { Attach, DriverOptions } from '../driver.js';
import { descriptorOf } from '../mount-table.js';
import { loadBinding, mountBinding } from './binding.js';
import { ENTRY_TIMEOUT } from './dentries.js';
import { createOperations } from './operations.js';

/** The binding copies the path into a buffer of 1,024 bytes. */
const LONGEST_PATH = 1000;

/** The second driver. It goes through libfuse 2, as `fuse-native` ships it. */
export const attach: Attach = async (fs, path, options) => {
  if (descriptorOf(path) !== undefined) throw new KvfsError('only --driver kernel serves a descriptor.');
  if (Buffer.byteLength(path) > LONGEST_PATH)
    throw new KvfsError(`fuse-native takes no path longer than ${LONGEST_PATH} bytes. Choose a shorter one.`);
  loadBinding();
  const detach = await mountBinding(path, createOperations(fs, options.log), mountOptions(options)).catch(() => {
    throw new KvfsError('the kernel refused.');
  });
  return { detach };
};

function mountOptions({ source, readOnly, noexec, allowOther, allowRoot }: DriverOptions): string[] {
  return [
    `fsname=${source}`,
    'subtype=kvfs',
    // No page cache and no cached sizes: each open sees its own version, and each write arrives at once.
    'direct_io',
    'attr_timeout=0',
    'negative_timeout=0',
    `entry_timeout=${ENTRY_TIMEOUT}`,
    // Without it `> file` would arrive as a truncation of its own, before the open.
    'atomic_o_trunc',
    'big_writes',
    ...(readOnly ? ['ro'] : []),
    ...(noexec ? ['noexec'] : []),
    ...(allowOther ? ['allow_other'] : allowRoot ? ['allow_root'] : []),
    ...(allowOther || allowRoot ? ['default_permissions'] : []),
  ];
}
