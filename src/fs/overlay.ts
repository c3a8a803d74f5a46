import { DeniedError, orDenial } from '../store/errors.js';
import { ancestorsOf, dirOf, nameIn, parentOf } from '../store/keys.js';
import { hasChildren, type Call, type Entry, type KvStore, type Listing } from '../store/store.js';
import type { Readable } from '../tree/tree.js';
import { Budget } from './budget.js';
import { EMPTY } from './draft.js';
import { FsError } from './errno.js';
import { FileNode, type Scratch } from './file-node.js';
import { LIMITS } from './limits.js';

/** A key that looks deleted here while the store still has it, because a save may be about to replace it. */
export interface Mask {
  readonly entry: Entry;
  /** The file that it was renamed to, if that is a backup. */
  readonly backup?: FileNode;
  /** libfuse hid it: it was unlinked while open, or is about to be renamed onto. */
  readonly hidden?: boolean;
}

const NOT_YET_STORED: Entry = { value: EMPTY, version: '' };

/** The store as this mount shows it: with scratch files, new files and local directories, and without masked keys. */
export class Overlay implements Readable {
  readonly masks = new Map<string, Mask>();
  readonly scratchFiles = new Set<FileNode>();
  readonly scratchBudget = new Budget(LIMITS.scratchBytes, 'scratch files');

  readonly #store: KvStore;
  readonly #nodes = new Map<string, FileNode>();
  /** Local directories, each with the names of those in it. */
  readonly #directories = new Map<string, Set<string>>([['', new Set()]]);
  readonly #placeholders = new Set<string>();
  #scratchVersion = 0;

  constructor(store: KvStore) {
    this.#store = store;
  }

  async get(key: string, call: Call): Promise<Entry | undefined> {
    const node = this.#nodes.get(key);
    if (node?.scratch) return node.scratch.entry;
    if (this.masks.has(key)) return undefined;
    return node?.isNew ? NOT_YET_STORED : this.#store.get(key, call);
  }

  async list(dir: string, call: Call): Promise<Listing> {
    for (const placeholder of this.#placeholders)
      if (parentOf(placeholder) === dir) this.#placeholders.delete(placeholder);
    // Taken before the store is asked: what is carried out meanwhile may be in neither its answer nor the later state.
    const masked = new Set(this.masks.keys());
    const added = [...(this.#directories.get(dir) ?? [])];
    for (const [key, node] of this.#nodes) {
      if ((node.isNew || node.scratch) && node.scratch?.kind !== 'hidden' && dirOf(key) === dir)
        added.push(key.slice(dir.length));
    }
    const stored = await this.#store.list(dir, call);
    if (added.length === 0 && masked.size === 0) return stored;
    return { names: [...new Set([...stored.names.filter((name) => !masked.has(dir + name)), ...added])] };
  }

  hasChildren(dir: string, call: Call): Promise<boolean> {
    if (this.#directories.has(dir)) return Promise.resolve(true);
    const node = this.#nodes.get(dir.slice(0, -1));
    return node?.scratch || node?.isNew ? Promise.resolve(false) : hasChildren(this.#store, dir, call);
  }

  /** The store's own entry. A token for one key alone is denied its scratch names, which counts as their absence. */
  async stored(key: string, call: Call, isScratchName: boolean): Promise<Entry | undefined> {
    const entry = await orDenial(this.#store.get(key, call));
    if (!(entry instanceof DeniedError)) return entry;
    if (isScratchName) return undefined;
    throw entry;
  }

  node(key: string): FileNode | undefined {
    return this.#nodes.get(key);
  }

  nodeFor(key: string): FileNode {
    let node = this.#nodes.get(key);
    if (!node) this.#nodes.set(key, (node = new FileNode(key)));
    return node;
  }

  nodesBelow(dir: string): FileNode[] {
    return [...this.#nodes.values()].filter(({ key }) => key.startsWith(dir));
  }

  /** Forgets a node that has nothing left to remember. */
  prune(node: FileNode): void {
    if (node.handles.size > 0) return;
    if (node.scratch?.kind === 'hidden') this.setScratch(node, undefined);
    if (!node.scratch && this.#nodes.get(node.key) === node) this.#nodes.delete(node.key);
  }

  /** Takes a node's name away. Its handles go on with bytes that belong to no key, as on a disk. */
  detach(node: FileNode, entry: Entry | undefined): void {
    node.isNew = false;
    this.setScratch(node, { kind: 'hidden', entry: entry ?? NOT_YET_STORED, createdAt: performance.now() });
    if (this.#nodes.get(node.key) === node) this.#nodes.delete(node.key);
    this.prune(node);
  }

  /** Moves a node to `key`, and detaches any that was there. */
  move(node: FileNode, key: string): void {
    const replaced = this.#nodes.get(key);
    if (replaced && replaced !== node) this.detach(replaced, replaced.scratch?.entry);
    if (this.#nodes.get(node.key) === node) this.#nodes.delete(node.key);
    node.key = key;
    this.#nodes.set(key, node);
  }

  /** A removed file counts as open, not as scratch: removing must work when memory is full. */
  setScratch(node: FileNode, scratch: Scratch | undefined): void {
    if (this.scratchFiles.delete(node)) this.scratchBudget.add(-(node.scratch?.entry.value.length ?? 0));
    node.scratch = scratch;
    if (!scratch || scratch.kind === 'hidden') return;
    this.scratchFiles.add(node);
    this.scratchBudget.add(scratch.entry.value.length);
  }

  scratchEntry(value: Buffer, flags?: string): Entry {
    return { value, flags, version: `scratch-${++this.#scratchVersion}` };
  }

  /** Makes `dir` and those above it stay, with or without keys. */
  keepDirectory(dir: string): void {
    this.#placeholders.delete(dir);
    if (this.#directories.has(dir)) return;
    this.keepDirectory(parentOf(dir));
    this.#directories.get(parentOf(dir))?.add(nameIn(parentOf(dir), dir));
    this.#directories.set(dir, new Set());
  }

  /**
   * `cp -r` may make `a%kvfs-value` before `a/`, and that name is valid only beside the directory. So the directory is
   * kept, but until it is listed or made it cannot be looked up, which lets `mkdir` succeed.
   */
  keepPlaceholder(dir: string): void {
    if (this.#directories.has(dir)) return;
    this.keepDirectory(dir);
    this.#placeholders.add(dir);
  }

  async isPlaceholder(dir: string, call: Call): Promise<boolean> {
    return this.#placeholders.has(dir) && !(await hasChildren(this.#store, dir, call));
  }

  assertRoomForDirectory(dir: string): void {
    const missing = [...ancestorsOf(dir)].filter((ancestor) => !this.#directories.has(ancestor)).length;
    if (this.#directories.size + missing > LIMITS.localDirectories) {
      throw new FsError('ENOSPC', `a mount holds at most ${LIMITS.localDirectories} directories of its own`);
    }
  }

  /** Drops `dir` and the local directories below it, and gives them all. */
  dropDirectory(dir: string): string[] {
    const below = [...(this.#directories.get(dir) ?? [])].flatMap((name) => this.dropDirectory(dir + name));
    this.#directories.get(parentOf(dir))?.delete(nameIn(parentOf(dir), dir));
    return this.#directories.delete(dir) ? [dir, ...below] : [];
  }
}
