import { constants } from 'node:fs';
import { assertWanted } from '../../fs/call.js';
import { errnoOf } from '../../fs/errno.js';
import { opensForWriting, type Handle } from '../../fs/files/handle.js';
import { Quiet } from '../report.js';
import type { Operations } from './connection.js';
import type { Inode } from './inodes.js';
import { andThen, type Mounted } from './mounted.js';
import { LARGEST_WRITE, OPEN } from './protocol.js';
import { entryReply, lockReply, openReply, sizeReply } from './replies.js';
import type { Arguments, Request } from './requests.js';
import { isPromised } from './retries.js';

type Served = 'open' | 'create' | 'read' | 'write' | 'close' | 'fsync' | 'release' | 'getlk' | 'setlk' | 'setlkw';

/** A writer's inode shows its draft. So no reader may have it, and the kernel must not take it for the name's. */
export function mustLookAgainToWrite({ leases }: Mounted, inode: Inode): boolean {
  leases.revokeAttributes(inode);
  if (!inode.isNamed || leases.hasName(inode) || isPromised(inode, undefined)) return true;
  return [...(inode.handles ?? [])].some(({ writes, version }) => !writes || version);
}

/** The requests that open a file, and those that go through its handle. */
export function serveFiles(mounted: Mounted): Pick<Operations, Served> {
  const { fs, inodes, leases, retries } = mounted;

  /** Whether the inode's size and pages, as the kernel has them, are those of this reader's version. */
  function suits(inode: Inode, reader: Handle): boolean {
    if (isPromised(inode, undefined) || (inode.size ?? reader.bytes.length) !== reader.bytes.length) return false;
    for (const { file, writes, version } of inode.handles ?? [])
      if (writes || file !== reader.file || version?.version !== reader.version?.version) return false;
    return true;
  }

  /** The kernel never releases a handle whose request was answered with EINTR. */
  function retractUnlessWanted(request: Request, handle: Handle): void {
    if (request.isInterrupted) void fs.handles.retract(handle);
    assertWanted(request);
  }

  /** Direct IO lets each handle read its own version, and makes each write arrive at once. */
  function opened(inode: Inode, handle: Handle): Buffer {
    inodes.opened(inode, handle);
    if (handle.writes || handle.mtime !== inode.mtime || handle.bytes.length !== inode.size)
      leases.revokeAttributes(inode);
    return openReply(handle.id, OPEN.directIo | (handle.writes ? 0 : OPEN.noFlush));
  }

  async function open(request: Request, { flags }: Arguments<'open'>): Promise<Buffer> {
    const inode = inodes.get(request.node);
    const { path } = inode;
    const retry = retries.of(request, path);
    const writes = opensForWriting(flags);
    const mustLookAgain = (): boolean =>
      writes ? mustLookAgainToWrite(mounted, inode) : !inode.isNamed || leases.hindersOpen(inode, request.thread);
    if (!retry && mustLookAgain()) throw retries.sendBack(request, path, inode.type);

    // An inode without a name is reached through `/proc/PID/fd`, as `/dev/stdout` is.
    const [other] = inode.isNamed ? [] : (inode.handles ?? []);
    let handle: Handle;
    try {
      handle = await (other ? fs.reopen(other, flags, request) : fs.open(path, flags, request, retry?.seen));
    } catch (error) {
      if (errnoOf(error) !== 'ENOENT') throw error;
      if (!retry) throw retries.sendBack(request, path, inode.type);
      // The key went between the lookup and now. Whoever truncates it has most likely asked to create it too.
      if (!writes || !retry.seen || !(flags & (constants.O_TRUNC | constants.O_APPEND))) throw error;
      handle = await fs.create(path, { flags, mode: 0o666 }, request);
    } finally {
      if (retry) retries.end(request);
    }
    retractUnlessWanted(request, handle);
    // A listing may have leased the name meanwhile.
    if (retry || writes || (suits(inode, handle) && !leases.hasName(inode))) return opened(inode, handle);
    void fs.handles.release(handle);
    throw retries.sendBack(request, path, inode.type);
  }

  async function create(request: Request, { name, flags, mode }: Arguments<'create'>): Promise<Buffer> {
    const parent = inodes.get(request.node);
    retries.end(request);
    const handle = await fs.create(parent.pathTo(name), { flags, mode }, request).catch((error: unknown) => {
      // Losing the race for a lock file is part of a program's ordinary work.
      throw errnoOf(error) === 'EEXIST' ? new Quiet('EEXIST', 'the file exists') : error;
    });
    retractUnlessWanted(request, handle);
    const inode = inodes.add(parent, name, 'file');
    const grant = leases.grantName(inode, fs.handles.stat(handle));
    return Buffer.concat([entryReply(grant), opened(inode, handle)]);
  }

  async function lock(request: Request, { handle: id, lock }: Arguments<'setlk'>, waits: boolean): Promise<void> {
    const handle = fs.handles.get(id);
    const before = handle.bytes;
    await fs.handles.lock(handle, lock, waits, request);
    if (lock.type !== 'none' && !handle.bytes.equals(before)) await leases.revokePages(inodes.get(request.node));
  }

  return {
    open,
    create,
    read: (_, { handle, offset, size }) =>
      fs.handles.read(fs.handles.get(handle), offset, Math.min(size, LARGEST_WRITE)),
    write(request, { handle, offset, data, isPage, owner, flags }) {
      request.owner = owner;
      // The kernel's offset for an append comes from a size that another client may have outgrown.
      const position = flags & constants.O_APPEND && !isPage ? undefined : offset;
      const { length } = data;
      return andThen(fs.handles.write(fs.handles.get(handle), data, position, request), () => sizeReply(length));
    },
    close(request, { handle, owner }) {
      request.owner = owner;
      return fs.handles.close(fs.handles.get(handle), request);
    },
    fsync: (request, { handle }) => fs.handles.fsync(fs.handles.get(handle), request),
    release({ node }, { handle: id }) {
      const handle = fs.handles.get(id);
      inodes.released(inodes.get(node), handle);
      void fs.handles.release(handle);
    },
    getlk: (_, { handle, lock }) => lockReply(fs.handles.obstacle(fs.handles.get(handle), lock)),
    setlk: (request, args) => lock(request, args, false),
    setlkw: (request, args) => lock(request, args, true),
  };
}
