import { StoreError } from '../../store/errors.js';
import { ancestorsOf, nameIn, parentOf } from '../../store/keys.js';
import { hasChildren, type Call, type KvStore } from '../../store/store.js';
import { FsError } from '../errno.js';
import type { Files } from '../files/files.js';
import { LIMITS } from '../limits.js';

interface Kept {
  /** The kept directories in it. */
  readonly names: Set<string>;
  /** Removals below it that are under way, and when it was last kept. */
  removals: number;
  keptAt: number;
  /** Whether a key of the same name was there when it was emptied. One that comes later takes the name. */
  isBesideKey?: boolean;
  /** It is listed, but cannot be looked up yet. */
  isPlaceholder?: boolean;
}

/** Directories that exist without a key below them: those that were made or emptied through this mount. */
export class KeptDirectories {
  readonly #store: KvStore;
  readonly #files: Files;
  readonly #kept = new Map<string, Kept>([['', { names: new Set(), removals: 0, keptAt: 0 }]]);

  constructor(store: KvStore, files: Files) {
    this.#store = store;
    this.#files = files;
  }

  has(dir: string): boolean {
    return this.#kept.has(dir);
  }

  /** The kept directories that a listing of `dir` shows. */
  async namesIn(dir: string, storedNames: readonly string[], call: Call): Promise<string[]> {
    const names = [...(this.#kept.get(dir)?.names ?? [])];
    for (const name of names) (this.#kept.get(dir + name) as Kept).isPlaceholder = false;
    const stored = new Set(names.length > 0 ? storedNames : []);
    const shown = await Promise.all(
      names.map(async (name) => !stored.has(name.slice(0, -1)) || this.exists(dir + name, call)),
    );
    return names.filter((_, index) => shown[index]);
  }

  /** Whether there is a directory here, kept or stored. A kept one is given up once the store says better. */
  async exists(dir: string, call: Call): Promise<boolean> {
    const kept = this.#kept.get(dir);
    if (!kept) return hasChildren(this.#store, dir, call);
    if (dir === '' || kept.isPlaceholder || this.#holdsFiles(dir)) return true;
    const askedAt = performance.now();
    const isUnchanged = (): boolean => kept.keptAt < askedAt && kept.removals === 0 && !this.#holdsFiles(dir);
    try {
      if (await hasChildren(this.#store, dir, call)) {
        if (isUnchanged() && kept.names.size === 0) this.drop(dir);
        return true;
      }
      if (kept.isBesideKey || !(await this.#store.get(dir.slice(0, -1), call)) || !isUnchanged()) return true;
    } catch (error) {
      if (error instanceof StoreError) return true;
      throw error;
    }
    this.drop(dir);
    return false;
  }

  /** Makes `dir` and those above it stay, with or without keys. */
  keep(dir: string): Kept {
    let kept = this.#kept.get(dir);
    if (dir !== '') this.keep(parentOf(dir)).names.add(nameIn(parentOf(dir), dir));
    if (!kept) this.#kept.set(dir, (kept = { names: new Set(), removals: 0, keptAt: 0 }));
    kept.keptAt = performance.now();
    kept.isPlaceholder = false;
    return kept;
  }

  /** Keeps `dir` through a removal that may empty it. */
  async keepThrough<T>(dir: string, call: Call, removal: () => Promise<T>): Promise<T> {
    const kept = this.keep(dir);
    kept.removals++;
    const asking = [...ancestorsOf(dir)].slice(0, -1).map(async (above) => {
      const one = this.#kept.get(above) as Kept;
      one.isBesideKey ??= Boolean(await this.#store.get(above.slice(0, -1), call).catch(() => true));
    });
    try {
      const result = await removal();
      await Promise.all(asking);
      return result;
    } finally {
      kept.removals--;
      if (this.#kept.get(dir) === kept) this.keep(dir);
    }
  }

  /**
   * `cp -r` may make `a%kvfs-value` before `a/`, and that name is valid only beside the directory. So the directory is
   * kept, but until it is listed or made it cannot be looked up, which lets `mkdir` succeed.
   */
  keepBesideKey(dir: string): void {
    const kept = this.#kept.get(dir) ?? Object.assign(this.keep(dir), { isPlaceholder: true });
    kept.isBesideKey = true;
  }

  async isPlaceholder(dir: string, call: Call): Promise<boolean> {
    return this.#kept.get(dir)?.isPlaceholder === true && !(await hasChildren(this.#store, dir, call));
  }

  /** `key` is stored, so the directories above it need no keeping. They end with the last key, as any other does. */
  filled(key: string): void {
    for (const dir of ancestorsOf(key)) {
      const kept = this.#kept.get(dir);
      if (dir === '' || (kept && (kept.names.size > 0 || kept.removals > 0 || this.#holdsFiles(dir)))) return;
      this.drop(dir);
    }
  }

  assertRoom(dir: string): void {
    const missing = [...ancestorsOf(dir)].filter((ancestor) => !this.#kept.has(ancestor)).length;
    if (this.#kept.size + missing > LIMITS.localDirectories) {
      throw new FsError('ENOSPC', `a mount holds at most ${LIMITS.localDirectories} directories of its own`);
    }
  }

  /** Drops `dir` and the kept directories below it, and gives them all. */
  drop(dir: string): string[] {
    const below = [...(this.#kept.get(dir)?.names ?? [])].flatMap((name) => this.drop(dir + name));
    this.#kept.get(parentOf(dir))?.names.delete(nameIn(parentOf(dir), dir));
    return this.#kept.delete(dir) ? [dir, ...below] : [];
  }

  /** Gives the kept directories at and below `from` to `to`. */
  move(from: string, to: string): void {
    const besideKeys = [...this.#kept].filter(([dir, { isBesideKey }]) => isBesideKey && dir.startsWith(from));
    const renamed = (dir: string): string => to + dir.slice(from.length);
    for (const dir of this.drop(from)) this.keep(renamed(dir));
    for (const [dir] of besideKeys) if (dir !== from) this.keep(renamed(dir)).isBesideKey = true;
  }

  #holdsFiles(dir: string): boolean {
    return this.#files.below(dir).some(({ isLocal }) => isLocal);
  }
}
