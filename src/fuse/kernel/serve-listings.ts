import { assertWanted } from '../../fs/call.js';
import { FsError } from '../../fs/errno.js';
import type { Listed } from '../../fs/names/inspecting.js';
import { ROOT_NUMBER } from '../../fs/names/numbers.js';
import type { Operations } from './connection.js';
import type { Inode } from './inodes.js';
import { andThen, type Mounted } from './mounted.js';
import { DirectoryReply, openReply, type Grant } from './replies.js';
import type { Arguments, Request } from './requests.js';
import { isPromised } from './retries.js';

type Served = 'opendir' | 'readdir' | 'readdirplus' | 'releasedir';

/** The requests that list a directory. Each pass over one sees the names of one moment. */
export function serveListings({ fs, inodes, leases, retries }: Mounted): Pick<Operations, Served> {
  /** The names of a pass that is under way, or else the offset at which the last one ended. */
  const listings = new Map<number, Listed[] | number>();
  let lastId = 0;

  /** Attributes go along only if the cache has them, so that a plain `ls` reads no value. */
  function grant(parent: Inode, path: string, { name, type }: Listed): Grant | undefined {
    const stat = fs.peek(path);
    const known = parent.children?.get(name);
    if (
      stat?.type !== type ||
      stat.validFor === 0 ||
      (known && (known.handles || isPromised(known, undefined) || known.type !== type))
    )
      return undefined;
    return leases.grantListed(known ?? inodes.add(parent, name, type), stat);
  }

  function fill(request: Request, entries: Listed[], { offset, size }: Arguments<'readdir'>, isPlus: boolean): Buffer {
    const inode = inodes.get(request.node);
    const grantsFiles = !leases.opensWhatItLists(request.thread);
    const reply = new DirectoryReply(size, entries.length + 2 - offset, isPlus);
    const above = inode.pathTo('');
    for (let next = offset; next < entries.length + 2; next++) {
      const entry = entries[next - 2];
      const name = entry?.name ?? '.'.repeat(next + 1);
      if (!reply.hasRoomFor(name)) break;
      const number = entry ? fs.numberOf(entry) : ((next === 0 ? inode : inode.parent)?.stat?.number ?? ROOT_NUMBER);
      const isWanted = entry && isPlus && (grantsFiles || entry.type !== 'file');
      const granted = isWanted ? grant(inode, above + name, entry) : undefined;
      reply.add(name, entry?.type ?? 'directory', number, next + 1, granted);
    }
    return reply.bytes;
  }

  function read(request: Request, args: Arguments<'readdir'>, isPlus: boolean): Buffer | Promise<Buffer> {
    const inode = inodes.get(request.node);
    if (!listings.has(args.handle)) throw new FsError('EBADF', 'no such handle');
    const listing = listings.get(args.handle);
    if (listing === args.offset) return Buffer.alloc(0);
    const known = args.offset > 0 && Array.isArray(listing) ? listing : undefined;
    return andThen(known ?? fs.readdir(inode.path, request), (entries) => {
      assertWanted(request);
      listings.set(args.handle, args.offset < entries.length + 2 ? entries : args.offset);
      return fill(request, entries, args, isPlus);
    });
  }

  return {
    // A name that the token can neither read nor list shows as a directory. This makes `cat` of it say EACCES.
    async opendir(request) {
      const inode = inodes.get(request.node);
      const { path } = inode;
      const exists = await fs.opendir(path, request);
      assertWanted(request);
      if (!exists && inode.parent && !retries.of(request, path)) throw retries.sendBack(request, path, inode.type);
      retries.end(request);
      inode.listings++;
      listings.set(++lastId, -1);
      return openReply(lastId, 0);
    },
    readdir: (request, args) => read(request, args, false),
    readdirplus: (request, args) => read(request, args, true),
    releasedir({ node }, { handle }) {
      if (listings.delete(handle)) inodes.get(node).listings--;
    },
  };
}
