import { describeError, KvfsError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import type { Filesystem } from '../fs/filesystem.js';
import type { Attach, Attachment, DriverName, DriverOptions } from './driver.js';
import { descriptorOf, mountAt } from './mount-table.js';
import { unmountPath } from './unmount.js';

export interface Mount {
  readonly path: string;
  /** The driver that serves it. */
  readonly driver: DriverName;
  /** Settles when the mount has ended, here or from outside: true if all that was pending is stored. */
  readonly closed: Promise<boolean>;
  /** Unmounts, even while files are open, and gives `closed`. */
  unmount(): Promise<boolean>;
}

/** Nothing reports a lazy unmount from outside while files are open, so the mount table is read this often, in ms. */
const POLL = 250;

const LOADERS: Record<DriverName, () => Promise<{ attach: Attach }>> = {
  kernel: () => import('./kernel/driver.js'),
  'fuse-native': () => import('./fuse-native/driver.js'),
};

/** Serves `fs` at a real path that has passed the checks in `preflight.ts`. Without a driver it tries both. */
export async function mountFilesystem(
  fs: Filesystem,
  path: string,
  wanted: DriverName | undefined,
  options: DriverOptions,
): Promise<Mount> {
  // A comma in here would add an option.
  const source = options.source.replace(/[^\w/:.@+-]/g, '_').slice(0, 200);
  const { driver, attachment } = await attachFirst(fs, path, wanted, { ...options, source });
  // Whoever mounted a descriptor unmounts it too.
  const device = descriptorOf(path) === undefined ? mountAt(path)?.device : undefined;
  const isMounted = (): boolean => device !== undefined && mountAt(path)?.device === device;

  let end = (): void => {};
  const poll = device === undefined ? undefined : setInterval(() => isMounted() || end(), POLL);
  const closed = new Promise<void>((resolve) => (end = resolve)).then(async () => {
    clearInterval(poll);
    // Open files go on working after a lazy unmount, so their writers can finish.
    const unmounted = isMounted() ? unmountPath(path, true) : Promise.resolve();
    const refusal = await unmounted.then(
      () => undefined,
      (error: unknown) => error as Error,
    );
    const complete = await fs.close();
    await attachment.detach();
    if (refusal && isMounted()) throw refusal;
    return complete;
  });
  void attachment.ended?.then(end);
  return {
    path,
    driver,
    closed,
    unmount() {
      end();
      return closed;
    },
  };
}

async function attachFirst(
  fs: Filesystem,
  path: string,
  wanted: DriverName | undefined,
  options: DriverOptions,
): Promise<{ driver: DriverName; attachment: Attachment }> {
  const attach = async (driver: DriverName): Promise<{ driver: DriverName; attachment: Attachment }> => ({
    driver,
    attachment: await (await LOADERS[driver]()).attach(fs, path, options),
  });
  try {
    return await attach(wanted ?? 'kernel');
  } catch (error) {
    const cause = describeError(error);
    const isRefused = /permission denied|not permitted|refused|superuser/i.test(cause);
    // libfuse would be refused in the same way, and print a complaint of its own.
    const mayFallBack = wanted === undefined && descriptorOf(path) === undefined && !isRefused;
    const fallback = mayFallBack ? await attach('fuse-native').catch(() => undefined) : undefined;
    if (!fallback) {
      const hint = isRefused ? ' In a container, mounting needs CAP_SYS_ADMIN; "kvfs sync" needs no privilege.' : '';
      throw new KvfsError(`cannot mount at ${quote(path)}: ${cause}${hint}`);
    }
    options.log.warn('using --driver fuse-native, since the kernel driver cannot mount here', { cause });
    return fallback;
  }
}
