import { LRUCache } from 'lru-cache';
import type { DeniedError } from '../errors.js';
import { ancestorsOf, nameIn, parentOf } from '../keys.js';
import type { Entry, Listing, Scan } from '../store.js';

/** An answer from the store, and when the request for it was sent. */
export interface Shelved<T> {
  readonly answer: T | DeniedError;
  readonly at: number;
}

/** What an item costs beyond its own bytes, measured roughly on V8. */
const ITEM_COST = 600;
const NAME_COST = 48;
/** Names that come and go would otherwise fill the cache with answers that nobody asks for again. */
const MOST_MISSING = 2048;

/** The cache's contents, bounded in bytes: entries, sorted listings, and whether directories have children. */
export class Shelf {
  readonly #items: LRUCache<string, Shelved<unknown>>;
  readonly #missing = new LRUCache<string, true>({
    max: MOST_MISSING,
    dispose: (_, key, reason) => {
      if (reason === 'evict') for (const id of [`v${key}`, `p${key}/`]) this.#items.delete(id);
    },
  });

  constructor(maxBytes: number) {
    this.#items = new LRUCache({ maxSize: Math.max(1, maxBytes) });
  }

  get usage(): { items: number; bytes: number } {
    return { items: this.#items.size, bytes: this.#items.calculatedSize };
  }

  entry(key: string): Shelved<Entry | undefined> | undefined {
    return this.#items.get(`v${key}`) as Shelved<Entry | undefined> | undefined;
  }

  names(dir: string): Shelved<string[]> | undefined {
    return this.#items.get(`l${dir}`) as Shelved<string[]> | undefined;
  }

  presence(dir: string): Shelved<boolean> | undefined {
    return this.#items.get(`p${dir}`) as Shelved<boolean> | undefined;
  }

  setEntry(key: string, answer: Entry | undefined | DeniedError, at: number): void {
    if (answer === undefined) this.#missing.set(key, true);
    else this.#missing.delete(key);
    if (answer === undefined || answer instanceof Error) this.#set(`v${key}`, answer, at, 0);
    else this.#set(`v${key}`, unpooled(answer), at, answer.value.length);
  }

  setListing(dir: string, answer: Listing | DeniedError, at: number): void {
    if (answer instanceof Error) return this.#set(`l${dir}`, answer, at, 0);
    const bytes = answer.names.reduce((sum, name) => sum + NAME_COST + name.length, 0);
    this.#set(`l${dir}`, answer.names.toSorted(), at, bytes);
    for (const [name, entry] of answer.entries ?? []) this.setEntry(dir + name, entry, at);
    for (const [name, listing] of answer.below ?? []) this.setListing(dir + name, listing, at);
  }

  setPresence(dir: string, answer: boolean | DeniedError, at: number): void {
    this.#set(`p${dir}`, answer, at, 0);
  }

  setScan(root: string, scan: Scan, at: number): void {
    const listings = new Map<string, string[]>([[root, []]]);
    for (const [key, entry] of scan) {
      if (entry) this.setEntry(key, entry, at);
      for (const dir of ancestorsOf(key)) {
        const names = listings.get(dir);
        if (names) {
          names.push(nameIn(dir, key));
          break;
        }
        listings.set(dir, [nameIn(dir, key)]);
      }
    }
    for (const [dir, names] of listings) this.setListing(dir, { names }, at);
  }

  /** Records this process's own write or deletion, so that it shows at once. */
  wrote(key: string, entry: Entry | undefined, at: number): void {
    this.setEntry(key, entry, at);
    // After a deletion, whether a directory is still there is known only while its listing has other names.
    let settled = entry !== undefined;
    for (const dir of ancestorsOf(key)) {
      this.#items.delete(`p${dir}`);
      const names = this.names(dir)?.answer;
      const name = nameIn(dir, key);
      if (!Array.isArray(names)) continue;
      const index = lowerBound(names, name);
      if (entry) {
        if (names[index] !== name) this.#insert(dir, names, index, name);
      } else if (dir + name === key) {
        if (names[index] === name) names.splice(index, 1);
        settled = names.length > 0;
      } else if (!settled) {
        this.#items.delete(`l${dir}`);
      }
    }
  }

  /** Drops what a write with an unknown or surprising result makes doubtful. */
  forget(key: string): void {
    this.#items.delete(`v${key}`);
    for (const dir of ancestorsOf(key)) {
      this.#items.delete(`p${dir}`);
      this.#items.delete(`l${dir}`);
    }
  }

  clear(): void {
    this.#items.clear();
  }

  /** Whether the listing of `dir`'s parent names it as a directory, and as a key. */
  inParent(dir: string): { asDir: boolean; asKey: boolean; at: number } | undefined {
    const parent = parentOf(dir);
    const listing = dir === '' ? undefined : this.names(parent);
    if (!listing || listing.answer instanceof Error) return undefined;
    const { answer: names, at } = listing;
    const has = (name: string): boolean => names[lowerBound(names, name)] === name;
    return { asDir: has(dir.slice(parent.length)), asKey: has(dir.slice(parent.length, -1)), at };
  }

  #insert(dir: string, names: string[], index: number, name: string): void {
    names.splice(index, 0, name);
    const { value, size = 0 } = this.#items.info(`l${dir}`) ?? {};
    if (value) this.#items.set(`l${dir}`, { ...value }, { size: size + NAME_COST + name.length });
  }

  #set(id: string, answer: unknown, at: number, bytes: number): void {
    if ((this.#items.peek(id)?.at ?? 0) > at) return;
    this.#items.set(id, { answer, at }, { size: ITEM_COST + id.length + bytes });
  }
}

/** The index of the first name that is not before `name`. */
export function lowerBound(sorted: readonly string[], name: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as string) < name) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Node cuts small buffers from 8 KiB slabs. One kept slice would hold its whole slab, past the cache's bound. */
function unpooled(entry: Entry): Entry {
  if (entry.value.length === entry.value.buffer.byteLength) return entry;
  const value = Buffer.allocUnsafeSlow(entry.value.length);
  entry.value.copy(value);
  return { ...entry, value };
}
