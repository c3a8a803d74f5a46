import type { Filesystem } from '../../fs/filesystem.js';
import type { Attachment, DriverOptions } from '../driver.js';
import { Reporter } from '../report.js';
import { Connection } from './connection.js';
import type { Device } from './device.js';
import { Inodes } from './inodes.js';
import { Leases } from './leases.js';
import { Retries } from './retries.js';
import { serveAttributes } from './serve-attributes.js';
import { serveFiles } from './serve-files.js';
import { serveListings } from './serve-listings.js';
import { serveNames } from './serve-names.js';

interface ServeOptions extends Pick<DriverOptions, 'allowRoot' | 'log'> {
  /** The kernel numbers threads as the PID namespace of whoever mounted does, which may be another than ours. */
  seesCallers: boolean;
}

/** Answers a device's requests from a filesystem. It settles once the kernel and kvfs agree on the protocol. */
export async function serve(
  fs: Filesystem,
  device: Device,
  { allowRoot, log, seesCallers }: ServeOptions,
): Promise<Attachment> {
  const connection = new Connection(device, new Reporter(fs.journal, log), log);
  const owner = process.geteuid?.();
  const starting = connection.start((features) => {
    const inodes = new Inodes();
    const isBusy = (node: number): boolean => connection.isBusy(node);
    const leases = new Leases({ device, inodes, features, mayCache: !allowRoot, isBusy });
    fs.onDoubt(() => leases.revokeAll());
    const mounted = { fs, inodes, leases, retries: new Retries() };
    return {
      operations: {
        ...serveNames(mounted),
        ...serveAttributes(mounted),
        ...serveFiles(mounted),
        ...serveListings(mounted),
      },
      pathOf(node, name) {
        const inode = inodes.find(node);
        return (name === undefined ? inode?.path : inode?.pathTo(name)) ?? '';
      },
      seesCallers,
      // The kernel knows only "everyone" and "the owner alone".
      admits: (uid) => !allowRoot || uid === 0 || uid === owner,
    };
  });
  try {
    return { ended: (await starting).ended, detach: () => device.close() };
  } catch (error) {
    await device.close();
    throw error;
  }
}
