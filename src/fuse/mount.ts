import { KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import type { Filesystem } from '../fs/filesystem.js';
import { attach, loadBinding } from './binding.js';
import { ENTRY_TIMEOUT } from './dentries.js';
import { mountAt } from './mount-table.js';
import { createOperations } from './operations.js';
import { unmountPath } from './unmount.js';

export interface KernelOptions {
  /** What the mount table shows as the device. */
  source: string;
  readOnly: boolean;
  allowOther: boolean;
  allowRoot: boolean;
  log: Log;
}

export interface Mount {
  readonly path: string;
  /** Settles when the mount has ended, here or from outside: true if all that was pending is stored. */
  readonly closed: Promise<boolean>;
  /** Unmounts, even while files are open, and gives `closed`. */
  unmount(): Promise<boolean>;
}

/** The binding does not report an unmount from outside, so the mount table is read this often, in ms. */
const POLL = 250;

/** Serves `fs` at a real path that has passed the checks in `preflight.ts`. */
export async function mountFilesystem(fs: Filesystem, path: string, options: KernelOptions): Promise<Mount> {
  const detach = await attach(path, createOperations(fs, options.log), mountOptions(options)).catch(() => {
    throw new KvfsError(
      `the kernel refused to mount at ${quote(path)}. In a container, mounting needs CAP_SYS_ADMIN; "kvfs sync" needs no privilege.`,
    );
  });
  if (!loadBinding().keepsThreads) {
    options.log.warn('parallel use will slow this mount down. Set TMPDIR to a writable directory without noexec');
  }
  const device = mountAt(path)?.device;
  const isMounted = (): boolean => mountAt(path)?.device === device;

  let end = (): void => {};
  const poll = setInterval(() => isMounted() || end(), POLL);
  const closed = new Promise<void>((resolve) => (end = resolve)).then(async () => {
    clearInterval(poll);
    // Open files go on working after a lazy unmount, so their writers can finish.
    const unmounted = isMounted() ? unmountPath(path, true) : Promise.resolve();
    const refusal = await unmounted.then(
      () => undefined,
      (error: unknown) => error as Error,
    );
    const complete = await fs.close();
    await detach();
    if (refusal && isMounted()) throw refusal;
    return complete;
  });
  return {
    path,
    closed,
    unmount() {
      end();
      return closed;
    },
  };
}

function mountOptions({ source, readOnly, allowOther, allowRoot }: KernelOptions): string[] {
  return [
    // A comma in here would add an option.
    `fsname=${source.replace(/[^\w/:.@+-]/g, '_').slice(0, 200)}`,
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
    ...(allowOther ? ['allow_other'] : allowRoot ? ['allow_root'] : []),
    ...(allowOther || allowRoot ? ['default_permissions'] : []),
  ];
}
