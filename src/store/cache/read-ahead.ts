import { MiB } from '../../base/units.js';
import { timeLeft } from '../call.js';
import { ancestorsOf, dirOf, nameIn, parentOf } from '../keys.js';
import type { Call, Entry, KvStore } from '../store.js';
import type { Flights } from './flights.js';
import type { Freshness } from './freshness.js';
import type { RankedOrder } from './ranked.js';
import { lowerBound, type Shelf } from './shelf.js';

/** A program that lists a directory and then asks for one thing after another below it: `ls -l`, `grep -r`, `find`. */
interface Walk {
  readonly root: string;
  /** It has listed a subdirectory too. */
  deep: boolean;
  misses: number;
  lastAt: number;
  namesScannedAt: number;
  hasNames?: boolean;
  /** The mean size of the values that it met, or 0 before the first. */
  valueSize: number;
  scanValues: boolean;
}

/** Misses in quick succession that tell a walk from a person who looks around. */
const WALKING = 3;
const BATCH = { fewest: 8, most: 256 };
const SCAN = { fewest: 32, most: 4096 };
const SIBLINGS = 16;
/** Keys that one request confirms. */
const RUN_BATCH = 63;
const MOST_BYTES = 4 * MiB;
const RESCAN_AFTER = 30_000;

/** Fetches what a walk is about to ask for, in few requests. It only fills the shelf, and its failures are ignored. */
export class ReadAhead {
  ranked: RankedOrder | undefined;
  readonly #inner: KvStore;
  readonly #shelf: Shelf;
  readonly #flights: Flights;
  readonly #freshness: Freshness;
  /** The most to fetch at once. More would push out what was fetched before it is read. */
  readonly #room: number;
  readonly #probes = { dir: '', count: 0 };
  /** Misses that go through one directory in the order of its names. */
  #run = { dir: '', index: 0, length: 0, lastAt: 0 };
  #lastSize = 0;
  #next: { keys: Set<string>; fetch: () => Promise<void> } | undefined;
  #walk: Walk | undefined;

  constructor(inner: KvStore, shelf: Shelf, flights: Flights, freshness: Freshness, cacheBytes: number) {
    this.#inner = inner;
    this.#shelf = shelf;
    this.#flights = flights;
    this.#freshness = freshness;
    this.#room = Math.min(MOST_BYTES, cacheBytes / 4);
  }

  listed(dir: string): void {
    const walk = this.#walkOver(dir);
    if (walk) walk.deep ||= dir !== walk.root;
    else {
      const lastAt = performance.now();
      this.#walk = {
        root: dir,
        deep: false,
        misses: 0,
        lastAt,
        namesScannedAt: -Infinity,
        valueSize: 0,
        scanValues: true,
      };
    }
  }

  /** The cache has answered for `key` by itself. */
  hit(key: string): void {
    if (!this.#next?.keys.has(key)) return;
    if (this.#walk) this.#walk.lastAt = performance.now();
    void this.#next.fetch();
  }

  fetched(entry: Entry): void {
    const walk = this.#walk;
    this.#lastSize = entry.value.length;
    if (walk) walk.valueSize += (entry.value.length + 1 - walk.valueSize) / (walk.valueSize === 0 ? 1 : 8);
  }

  async beforeList(dir: string, call: Call): Promise<void> {
    if (!this.#inner.scan) return this.#listSiblings(dir, call);
    const walk = this.#missed(dir, call);
    if (!walk?.deep) return;
    if (walk.lastAt - walk.namesScannedAt >= RESCAN_AFTER) {
      walk.namesScannedAt = walk.lastAt;
      walk.hasNames = await this.#scan(walk.root, 'names', call);
    } else if (walk.hasNames && !this.#shelf.names(dir)) {
      // In a tree that outgrows the cache, the values that were read push out the names that are still to come.
      await this.#scan(dir, 'names', call);
    }
  }

  async beforeGet(key: string, call: Call): Promise<void> {
    const walk = this.#missed(key, call);
    if (!walk?.valueSize) return this.#followRun(key, call);
    const root = walk.deep ? walk.root : dirOf(key);
    const fitting = Math.floor(this.#room / (walk.valueSize + 1000));
    const subtree = walk.scanValues ? this.#unreadSubtree(root, key, Math.min(SCAN.most, fitting)) : undefined;
    if (subtree !== undefined) walk.scanValues = await this.#scan(subtree, 'values', call);
    else if (fitting >= BATCH.fewest) {
      const [dir, most] = [dirOf(key), Math.min(BATCH.most, fitting)];
      const names = this.#shelf.names(dir)?.answer;
      const ranked = Array.isArray(names) ? this.ranked?.keysFrom(dir, names, key) : undefined;
      await this.#stream(ranked ?? this.#keysFrom(root, key, walk.deep), most, root, call);
    }
  }

  /** Asking after each name in a directory costs more than listing it, once there are enough of them. */
  async beforeProbe(dir: string, call: Call): Promise<void> {
    if (!this.#inner.scan) return this.#listSiblings(dir, call);
    if (dir === '' || call.maxAge !== undefined) return;
    const parent = parentOf(dir);
    const probes = this.#probes;
    probes.count = probes.dir === parent ? probes.count + 1 : 1;
    probes.dir = parent;
    const known = this.#shelf.names(parent)?.answer;
    if (known instanceof Error || probes.count < (known ? 2 + known.length / 200 : 8)) return;
    probes.count = 0;
    await this.#list(parent, call);
  }

  /**
   * A program that saves one key after another, as `cp -r` and `for key in *` do, puts the cache in doubt with each of
   * its own writes. So what it comes to next is confirmed in one request. Vault would have to read each secret.
   */
  async #followRun(key: string, call: Call): Promise<void> {
    const dir = dirOf(key);
    const names = this.#inner.scan && call.maxAge !== 0 ? this.#shelf.names(dir)?.answer : undefined;
    const index = Array.isArray(names) ? lowerBound(names, key.slice(dir.length)) : -1;
    if (!Array.isArray(names) || dir + names[index] !== key) return;
    const [last, lastAt] = [this.#run, performance.now()];
    const goesOn =
      last.dir === dir && index > last.index && index <= last.index + RUN_BATCH && lastAt - last.lastAt < 1000;
    this.#run = { dir, index, lastAt, length: goesOn ? last.length + 1 : 1 };
    if (this.#run.length < WALKING) return;
    // A key that was never read has to be sent, and may be as large as the last one.
    const most = Math.min(RUN_BATCH, Math.floor(this.#room / (this.#lastSize + 1000)));
    if (most >= BATCH.fewest) await this.#batch(take(this.#keysFrom(dir, key, false), most), dir, call);
  }

  /** Without a scan, a deep walk gets the directories that come next listed side by side. */
  async #listSiblings(dir: string, call: Call): Promise<void> {
    if (!this.#shelf.inParent(dir)?.asDir || !this.#missed(dir, call)?.deep || dir === this.#walk?.root) return;
    const parent = parentOf(dir);
    const names = this.#shelf.names(parent)?.answer as string[];
    const first = lowerBound(names, dir.slice(parent.length));
    const wanted = names
      .slice(first, first + SIBLINGS)
      .map((name) => parent + name)
      .filter(
        (other) => other.endsWith('/') && !this.#freshness.isFresh(this.#shelf.names(other)?.at ?? -Infinity, call),
      );
    await Promise.all(wanted.map((other) => this.#list(other, call)));
  }

  async #list(dir: string, call: Call): Promise<void> {
    await this.#quietly(
      'names-of',
      dir,
      call,
      (brief) => this.#inner.list(dir, brief),
      (listing, at) => {
        this.#shelf.setListing(dir, listing, at);
        if (listing.names.length > 0) this.#shelf.setPresence(dir, true, at);
      },
    );
  }

  #walkOver(key: string): Walk | undefined {
    const walk = this.#walk;
    if (!walk || !key.startsWith(walk.root)) return undefined;
    return performance.now() - walk.lastAt < (walk.misses >= WALKING ? 10_000 : 1000) ? walk : undefined;
  }

  #missed(key: string, call: Call): Walk | undefined {
    const walk = call.maxAge === undefined ? this.#walkOver(key) : undefined;
    if (!walk) return undefined;
    walk.lastAt = performance.now();
    return ++walk.misses >= WALKING ? walk : undefined;
  }

  /** The widest directory around `key` that is known to be small and has hardly been read. */
  #unreadSubtree(root: string, key: string, most: number): string | undefined {
    if (!this.#inner.scan) return undefined;
    let widest: string | undefined;
    for (const dir of ancestorsOf(key)) {
      const keys: string[] = [];
      if (dir.length < root.length || !this.#collect(dir, keys, most)) break;
      const unread = keys.filter((other) => !this.#shelf.entry(other)).length;
      if (unread >= SCAN.fewest && unread >= keys.length * 0.75) widest = dir;
    }
    return widest;
  }

  /** Adds the keys below `dir`. False if some listing is not at hand, or there are too many. */
  #collect(dir: string, keys: string[], most: number): boolean {
    const names = this.#shelf.names(dir)?.answer;
    if (!Array.isArray(names) || keys.length + names.length > most) return false;
    return names.every((name) => (name.endsWith('/') ? this.#collect(dir + name, keys, most) : keys.push(dir + name)));
  }

  /** Keys in the order of a walk, starting at `key`, as far as listings are at hand. */
  *#keysFrom(dir: string, key: string | undefined, deep: boolean): Generator<string> {
    const names = this.#shelf.names(dir)?.answer;
    if (!Array.isArray(names)) return;
    const first = key === undefined ? undefined : nameIn(dir, key);
    for (let index = first === undefined ? 0 : lowerBound(names, first); index < names.length; index++) {
      const name = names[index] as string;
      if (!name.endsWith('/')) yield dir + name;
      else if (deep) yield* this.#keysFrom(dir + name, name === first ? key : undefined, deep);
    }
  }

  /** Fetches the next keys of a walk. Once the walk reaches one of them, those after them are fetched meanwhile. */
  async #stream(keys: Iterator<string>, most: number, root: string, call: Call): Promise<void> {
    const batch = take(keys, most);
    const allowed = timeLeft(call);
    this.#next = undefined;
    await this.#batch(batch, root, call);
    // A store that cannot scan reads each secret, which is not done on a guess alone.
    if (batch.length < most || !this.#inner.scan) return;
    const fetch = (): Promise<void> => this.#stream(keys, most, root, { deadline: performance.now() + allowed });
    this.#next = { keys: new Set(batch), fetch };
  }

  async #batch(keys: readonly string[], root: string, call: Call): Promise<void> {
    const getMany = this.#inner.getMany?.bind(this.#inner);
    if (!getMany) return;
    const wanted = new Map<string, Entry | undefined>();
    for (const key of keys) {
      const item = this.#shelf.entry(key);
      if (!item) wanted.set(key, undefined);
      else if (!(item.answer instanceof Error) && !this.#freshness.isFresh(item.at, call)) wanted.set(key, item.answer);
    }
    if (wanted.size < 2) return;
    await this.#quietly(
      'batch',
      root,
      call,
      (brief) => getMany(wanted, brief),
      (entries, at) => {
        for (const [key, entry] of entries) {
          this.#shelf.setEntry(key, entry, at);
          this.fetched(entry);
        }
      },
    );
  }

  async #scan(dir: string, what: 'names' | 'values', call: Call): Promise<boolean> {
    const found = await this.#quietly(
      what,
      dir,
      call,
      async (brief) => this.#inner.scan?.(dir, what, brief),
      (scan, at) => {
        if (scan) this.#shelf.setScan(dir, scan, at);
      },
    );
    return found !== undefined;
  }

  /** Leaves the caller enough time to ask for its one answer if this fails. */
  #quietly<T>(
    kind: string,
    scope: string,
    call: Call,
    read: (call: Call) => Promise<T>,
    keep: (answer: T, at: number) => void,
  ): Promise<T | undefined> {
    const brief = { deadline: call.deadline - timeLeft(call) / 2, impatient: true };
    return this.#flights.run(kind, scope, brief, () => read(brief), keep).catch(() => undefined);
  }
}

function take(keys: Iterator<string>, most: number): string[] {
  const taken: string[] = [];
  for (let next; taken.length < most && !(next = keys.next()).done;) taken.push(next.value);
  return taken;
}
