import type { Handle } from '../../fs/files/handle.js';
import type { FileType, Stat } from '../../fs/stat.js';
import { STALE_NAME } from '../report.js';
import { ROOT_ID } from './protocol.js';
import type { Retry } from './retries.js';

/**
 * What the kernel knows as one inode. It keeps one size and one set of pages for each, so handles that read different
 * bytes of a key get different inodes.
 */
export class Inode {
  readonly id: number;
  readonly type: FileType;
  parent: Inode | undefined;
  name: string;
  /** How often the kernel was given it, less what it has forgotten. */
  lookups = 0;
  children: Map<string, Inode> | undefined = undefined;
  handles: Set<Handle> | undefined = undefined;
  promisedTo: Retry | undefined = undefined;
  /** How often it is open as a directory. */
  listings = 0;

  /** What the kernel was last told. The size is missing where it was not the size of a version. */
  size: number | undefined = undefined;
  mtime = 0;
  /** A directory's last attributes, for programs that are still in it when it is gone. */
  stat: Stat | undefined = undefined;
  /** Until when the kernel may use its name without asking, in whole ms. */
  nameUntil = 0;

  constructor(id: number, type: FileType, parent: Inode | undefined, name: string) {
    this.id = id;
    this.type = type;
    this.parent = parent;
    this.name = name;
  }

  /** Its name still leads to it. */
  get isNamed(): boolean {
    return !this.parent || this.parent.children?.get(this.name) === this;
  }

  /** The path that it has, or had last. */
  get path(): string {
    return this.parent?.pathTo(this.name) ?? '/';
  }

  pathTo(name: string): string {
    return this.parent ? `${this.path}/${name}` : `/${name}`;
  }
}

/** The inodes that the kernel remembers. An id is never used twice. */
export class Inodes {
  /** Those with handles. */
  readonly open = new Set<Inode>();
  readonly #byId = new Map([[ROOT_ID, new Inode(ROOT_ID, 'directory', undefined, '')]]);
  #lastId = ROOT_ID;

  find(id: number): Inode | undefined {
    return this.#byId.get(id);
  }

  get(id: number): Inode {
    const inode = this.#byId.get(id);
    if (!inode) throw STALE_NAME;
    return inode;
  }

  /** Gives a name a new inode. Any that it had lives on without it, until the kernel forgets it. */
  add(parent: Inode, name: string, type: FileType): Inode {
    const inode = new Inode(++this.#lastId, type, parent, name);
    this.#byId.set(inode.id, inode);
    this.attach(inode, parent, name);
    return inode;
  }

  attach(inode: Inode, parent: Inode, name: string): void {
    inode.parent = parent;
    inode.name = name;
    (parent.children ??= new Map()).set(name, inode);
  }

  detach(parent: Inode, name: string): Inode | undefined {
    const inode = parent.children?.get(name);
    parent.children?.delete(name);
    return inode;
  }

  /** Gives the inode if that was its last lookup. */
  forget(id: number, count: number): Inode | undefined {
    const inode = this.#byId.get(id);
    if (!inode?.parent || (inode.lookups -= count) > 0) return undefined;
    this.#byId.delete(id);
    if (inode.isNamed) this.detach(inode.parent, inode.name);
    return inode;
  }

  opened(inode: Inode, handle: Handle): void {
    inode.promisedTo = undefined;
    (inode.handles ??= new Set()).add(handle);
    this.open.add(inode);
  }

  released(inode: Inode, handle: Handle): void {
    if (!inode.handles?.delete(handle) || inode.handles.size > 0) return;
    inode.handles = undefined;
    this.open.delete(inode);
  }
}
