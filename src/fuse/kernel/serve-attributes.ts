import { constants } from 'node:fs';
import { processOf } from '../../fs/callers/processes.js';
import { errnoOf } from '../../fs/errno.js';
import type { Handle } from '../../fs/files/handle.js';
import type { Stat } from '../../fs/stat.js';
import { LONGEST_NAME } from '../../tree/names.js';
import { NO_DATA, readAttributes } from '../attributes.js';
import { Quiet, STALE_NAME } from '../report.js';
import type { Operations } from './connection.js';
import type { Inode } from './inodes.js';
import { andThen, type Mounted } from './mounted.js';
import { attributesReply, sizeReply, statfsReply } from './replies.js';
import type { Request } from './requests.js';
import { mustLookAgainToWrite } from './serve-files.js';

type Served = 'getattr' | 'setattr' | 'access' | 'readlink' | 'getxattr' | 'listxattr' | 'statfs';

/** The requests that describe an inode. */
export function serveAttributes(mounted: Mounted): Pick<Operations, Served> {
  const { fs, inodes, leases, retries } = mounted;

  /** Where handles of one inode differ after all, no reader may be told a size below that of its version. */
  function ofHandles(handles: Handle[], { thread }: Request): Stat {
    const stats = handles.map((handle) => fs.handles.stat(handle));
    const largest = stats.reduce((one, other) => (other.size > one.size ? other : one));
    if (stats.every(({ size }) => size === largest.size)) return largest;
    const pid = processOf(thread)?.pid;
    return stats[handles.findIndex(({ opener }) => opener && opener.pid === pid)] ?? largest;
  }

  function ofName(inode: Inode, request: Request): Stat | Promise<Stat> {
    const { path } = inode;
    return andThen(fs.peek(path) ?? fs.stat(path, request), (stat) => {
      if (inode.handles) return ofHandles([...inode.handles], request);
      if (stat?.type === inode.type) return stat;
      if (!inode.stat) throw STALE_NAME;
      // A program may be in a directory that is gone, or have it open. There is then no name to look up again.
      if (inode.listings === 0 && inode.isNamed && !retries.of(request, path))
        throw retries.sendBack(request, path, inode.type);
      retries.end(request);
      return { ...inode.stat, validFor: 0 };
    });
  }

  function describe(request: Request, id: number | undefined): Stat | Promise<Stat> {
    const inode = inodes.get(request.node);
    const open = (): Handle[] => (id === undefined ? [...(inode.handles ?? [])] : [fs.handles.get(id)]);
    const following = open().flatMap((handle) => fs.handles.follow(handle) ?? []);
    const now = (): Stat | Promise<Stat> => (open().length > 0 ? ofHandles(open(), request) : ofName(inode, request));
    return following.length > 0 ? Promise.all(following).then(now) : now();
  }

  const getattr = (request: Request, handle: number | undefined): Buffer | Promise<Buffer> =>
    andThen(describe(request, handle), (stat) =>
      attributesReply(stat, leases.grantAttributes(inodes.get(request.node), stat)),
    );

  async function truncate(request: Request, id: number | undefined, size: number): Promise<void> {
    if (id !== undefined) return fs.handles.truncate(fs.handles.get(id), size, request);
    const inode = inodes.get(request.node);
    const { path } = inode;
    if (!retries.of(request, path) && mustLookAgainToWrite(mounted, inode))
      throw retries.sendBack(request, path, inode.type);
    retries.end(request);
    await fs.truncate(path, size, request);
  }

  async function attributes(request: Request, name: string | undefined, room: number): Promise<Buffer> {
    const inode = inodes.get(request.node);
    const bytes = await readAttributes(fs, inode.path, name, room, request).catch((error: unknown) => {
      // An open file that has lost its name has no attributes, which is no reason for `cp -a` to fail.
      if (!inode.handles || errnoOf(error) !== 'ENOENT') throw error;
      if (name === undefined) return Buffer.alloc(0);
      throw NO_DATA;
    });
    return room === 0 ? sizeReply(bytes.length) : bytes;
  }

  return {
    getattr: (request, { handle }) => getattr(request, handle),
    // Modes, owners and times are the mount's, so setting them succeeds and changes nothing.
    setattr: (request, { handle, size }) =>
      andThen(size === undefined ? undefined : truncate(request, handle, size), () => getattr(request, handle)),
    access: (request, { mask }) =>
      andThen(describe(request, undefined), ({ type, mode }) => {
        if (type === 'file' && mask & constants.X_OK && !(mode & 0o111)) throw new Quiet('EACCES', 'not executable');
      }),
    readlink: async (request) => Buffer.from(await fs.readlink(inodes.get(request.node).path, request)),
    getxattr: (request, { attribute, room }) => attributes(request, attribute, room),
    listxattr: (request, { room }) => attributes(request, undefined, room),
    statfs: () => statfsReply(LONGEST_NAME),
  };
}
