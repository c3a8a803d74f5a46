import { constants } from 'node:fs';
import { assertWanted } from '../../fs/call.js';
import { FsError } from '../../fs/errno.js';
import type { Stat } from '../../fs/stat.js';
import { Quiet, unsupported } from '../report.js';
import { SecondTry } from '../second-try.js';
import type { Operations } from './connection.js';
import type { Inode } from './inodes.js';
import { andThen, type Mounted } from './mounted.js';
import { RENAME } from './protocol.js';
import { entryReply } from './replies.js';
import type { Arguments, Request } from './requests.js';
import { isPromised } from './retries.js';

type Served = 'lookup' | 'forget' | 'forgetMany' | 'mknod' | 'mkdir' | 'symlink' | 'link' | 'unlink' | 'rmdir';

/** It is the answer to most lookups, and a new error would cost a stack trace. */
const MISSING = new Quiet('ENOENT', 'no such key');
const RENAME_MODES = { 0: 'replace', [RENAME.noReplace]: 'no-replace', [RENAME.exchange]: 'exchange' } as const;

/** The requests that look names up, make them and take them away. */
export function serveNames({ fs, inodes, leases, retries }: Mounted): Pick<Operations, Served | 'rename' | 'rename2'> {
  const secondTry = new SecondTry();

  /** Whether the name may go on leading to this inode, without changing what `fstat` tells any of its handles. */
  function fits({ type, handles = new Set() }: Inode, stat: Stat): boolean {
    return (
      type === stat.type &&
      [...handles].every((handle) => {
        const { number, size, mtime, isRemoved } = fs.handles.stat(handle);
        return number === stat.number && size === stat.size && mtime === stat.mtime && !isRemoved;
      })
    );
  }

  function lookup(request: Request, parent: Inode, name: string): Buffer | Promise<Buffer> {
    const path = parent.pathTo(name);
    const retry = retries.of(request, path);
    const known = parent.children?.get(name);
    // A second try looks up every directory on its way, though the kernel would have trusted them.
    if (known?.stat && leases.hasName(known) && retries.passesThrough(request, path))
      return entryReply({
        ...leases.grantName(known, known.stat, known.nameUntil - performance.now()),
        attributesFor: 0,
      });

    return andThen(fs.peek(path) ?? secondTry.lookUp(path, () => fs.stat(path, request)), (stat) => {
      assertWanted(request);
      if (!stat) {
        inodes.detach(parent, name);
        retries.end(request);
        throw MISSING;
      }
      if (retry) retries.lookedUp(request, retry, stat.entry);
      const current = parent.children?.get(name);
      const keeps = current && fits(current, stat) && !(retry && current.handles) && !isPromised(current, retry);
      const inode = keeps ? current : inodes.add(parent, name, stat.type);
      if (retry && stat.type === 'file') inode.promisedTo = retry;
      return entryReply(leases.grantName(inode, stat, retry ? 0 : stat.validFor));
    });
  }

  function forget(node: number, count: number): void {
    const inode = inodes.forget(node, count);
    if (inode) leases.end(inode);
  }

  async function make(request: Request, name: string, work: (path: string) => Promise<void>): Promise<Buffer> {
    const parent = inodes.get(request.node);
    await work(parent.pathTo(name));
    inodes.detach(parent, name);
    return lookup(request, parent, name);
  }

  async function remove(request: Request, name: string, work: (path: string) => Promise<void>): Promise<void> {
    const parent = inodes.get(request.node);
    await work(parent.pathTo(name));
    inodes.detach(parent, name);
  }

  async function rename(request: Request, { name, toParent, toName, flags }: Arguments<'rename'>): Promise<void> {
    const mode = RENAME_MODES[flags];
    if (!mode) throw new FsError('EINVAL', 'the rename has a flag that kvfs does not know');
    const [from, to] = [inodes.get(request.node), inodes.get(toParent)];
    await fs.rename(from.pathTo(name), to.pathTo(toName), mode, request);
    const [moved, replaced] = [inodes.detach(from, name), inodes.detach(to, toName)];
    if (moved) inodes.attach(moved, to, toName);
    if (replaced && mode === 'exchange') inodes.attach(replaced, from, name);
    // What was moved has a new version, and so another mtime.
    if (moved?.type === 'directory') leases.revokeAll();
    else for (const inode of [moved, replaced]) if (inode) leases.revokeAttributes(inode);
  }

  return {
    lookup: (request, { name }) => lookup(request, inodes.get(request.node), name),
    forget: ({ node }, { count }) => forget(node, count),
    forgetMany: (_, { nodes }) => nodes.forEach(([node, count]) => forget(node, count)),
    mknod: (request, { name, mode }) =>
      make(request, name, async (path) => {
        if ((mode & constants.S_IFMT) !== constants.S_IFREG) unsupported('devices, pipes or sockets');
        await fs.handles.release(await fs.create(path, { flags: constants.O_EXCL, mode }, request));
      }),
    mkdir: (request, { name }) => make(request, name, (path) => fs.mkdir(path, request)),
    symlink: (request, { name, target }) => make(request, name, (path) => fs.symlink(target, path, request)),
    link: () => unsupported('hard links'),
    unlink: (request, { name }) => remove(request, name, (path) => fs.unlink(path, request)),
    rmdir: (request, { name }) => remove(request, name, (path) => fs.rmdir(path, request)),
    rename,
    rename2: rename,
  };
}
