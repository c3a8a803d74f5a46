import { isDeepStrictEqual } from 'node:util';
import type { Counters } from '../../base/counters.js';
import { KiB } from '../../base/units.js';
import { callWithin, timeLeft } from '../call.js';
import { ConflictError, DeniedError, isOutage, orDenial, UnauthenticatedError, UncertainError } from '../errors.js';
import { Feed } from '../feed/feed.js';
import { directoryIn, entryIn } from '../feed/image.js';
import {
  hasChildren,
  type Call,
  type Entry,
  type Image,
  type KvStore,
  type Listing,
  type Step,
  type WatchEvent,
  type Write,
} from '../store.js';
import { Calms } from './calms.js';
import { Churn } from './churn.js';
import { Flights } from './flights.js';
import { Freshness } from './freshness.js';
import { RankedOrder } from './ranked.js';
import { ReadAhead } from './read-ahead.js';
import { Shelf, type Shelved } from './shelf.js';

export interface CacheOptions {
  /** How long an answer is served without confirmation, in ms. 0 asks the store every time. */
  ttl: number;
  maxBytes: number;
  /** In an outage, an answer is served for this long after it was last known to be right, in ms. */
  staleIfError: number;
  counters: Counters;
  /** The changes of `inner`, where others follow them too. */
  feed?: Feed;
}

/** One question to the store, and where its answer is kept. */
interface Question<T> {
  kind: string;
  subject: string;
  /** The answer at hand, fresh or not. */
  known: () => Shelved<T> | undefined;
  isFresh: (known: Shelved<T>) => boolean;
  /** Whether an image of the tree gives the same answer. */
  isIn: (image: Image, answer: T) => boolean;
  readAhead: () => Promise<void>;
  ask: (call: Call) => Promise<T>;
  keep: (answer: T | DeniedError, at: number) => void;
}

/** How long a reader waits for the store before it gets a stale answer that is allowed and at hand. */
const PATIENCE = 1000;
const WORTH_CONFIRMING = 32 * KiB;
const FEED_TIMEOUT = 10_000;

/** A store that remembers another's answers, and has them confirmed by its watch. */
export class CachedStore implements KvStore {
  readonly transact: KvStore['transact'];
  readonly check: KvStore['check'];
  readonly checkWrite: KvStore['checkWrite'];
  readonly normalize: KvStore['normalize'];

  readonly #inner: KvStore;
  readonly #options: CacheOptions;
  readonly #shelf: Shelf;
  readonly #freshness: Freshness;
  readonly #calms = new Calms();
  readonly #feed: Feed;
  readonly #flights: Flights;
  readonly #readAhead: ReadAhead | undefined;
  readonly #churn: Churn | undefined;
  readonly #stopWatching: (() => void) | undefined;
  readonly #doubters: (() => void)[] = [];
  #outageSince: number | undefined;

  constructor(inner: KvStore, options: CacheOptions) {
    this.#inner = inner;
    this.#options = options;
    this.#shelf = new Shelf(options.maxBytes);
    this.#freshness = new Freshness(options.ttl);
    this.#flights = new Flights(this.#freshness);
    const feed = (this.#feed = options.feed ?? new Feed(inner, { timeout: FEED_TIMEOUT, values: false }));
    if (options.ttl > 0) {
      this.#readAhead = new ReadAhead(inner, this.#shelf, this.#flights, this.#freshness, options.maxBytes);
      if (feed.canView) this.#churn = new Churn(inner, feed);
      this.#stopWatching = feed.watch((event) => this.#observe(event));
    }

    const transact = inner.transact?.bind(inner);
    this.transact = transact && ((steps, call) => this.#writing(steps, () => transact(steps, call)));
    this.check = inner.check?.bind(inner);
    this.checkWrite = inner.checkWrite?.bind(inner);
    this.normalize = inner.normalize?.bind(inner);
  }

  get status(): { items: number; bytes: number; watched: boolean } {
    return { ...this.#shelf.usage, watched: this.#freshness.watched };
  }

  get(key: string, call: Call): Promise<Entry | undefined> {
    return this.#answer<Entry | undefined>(call, {
      kind: 'get',
      subject: key,
      known: () => unexpired(this.#shelf.entry(key)),
      isFresh: ({ at }) => this.#freshness.isFresh(at, call),
      isIn: (image, entry) => entryIn(image, key)?.version === entry?.version,
      readAhead: async () => this.#readAhead?.beforeGet(key, call),
      ask: (call) => this.#fetch(key, call),
      keep: (answer, at) => {
        this.#shelf.setEntry(key, answer, at);
        if (answer && !(answer instanceof Error)) this.#readAhead?.fetched(answer);
      },
    });
  }

  list(dir: string, call: Call): Promise<Listing> {
    if (call.maxAge === undefined) this.#readAhead?.listed(dir);
    return this.#answer<Listing>(call, {
      kind: 'list',
      subject: dir,
      known: () => {
        const known = this.#shelf.names(dir);
        return (
          known && { at: known.at, answer: known.answer instanceof Error ? known.answer : { names: [...known.answer] } }
        );
      },
      isFresh: ({ at }) => this.#freshness.isFresh(at, call),
      isIn: (image, { names }) => isDeepStrictEqual(directoryIn(image, dir)?.names ?? [], names),
      readAhead: async () => this.#readAhead?.beforeList(dir, call),
      ask: (call) => this.#inner.list(dir, call),
      keep: (answer, at) => this.#shelf.setListing(dir, answer, at),
    });
  }

  hasChildren(dir: string, call: Call): Promise<boolean> {
    return this.#answer<boolean>(call, {
      kind: 'probe',
      subject: dir,
      known: () => this.#presence(dir),
      isFresh: (known) => this.#freshness.isFresh(known.at, call) || this.#isStillFile(dir, known, call),
      isIn: (image, answer) => answer === (directoryIn(image, dir) !== undefined),
      readAhead: async () => this.#readAhead?.beforeProbe(dir, call),
      ask: (call) => hasChildren(this.#inner, dir, call),
      keep: (answer, at) => this.#shelf.setPresence(dir, answer, at),
    });
  }

  /** A key's entry if it is at hand and fresh, with the ms for which it stays so unless `onDoubt` says otherwise. */
  peek(key: string): { entry: Entry; validFor: number } | undefined {
    const { answer: entry, at = 0 } = this.#shelf.entry(key) ?? {};
    if (!entry || entry instanceof Error) return undefined;
    const expiresIn = entry.expiresAt === undefined ? Infinity : entry.expiresAt - Date.now();
    const validFor = Math.min(this.#freshness.validFor(at), expiresIn);
    if (validFor <= 0) return undefined;
    this.#options.counters.cacheHits++;
    this.#readAhead?.hit(key);
    return { entry, validFor };
  }

  /** The same for `hasChildren`. */
  peekChildren(dir: string): { answer: boolean; validFor: number } | undefined {
    const known = this.#presence(dir);
    if (!known || known.answer instanceof Error) return undefined;
    const validFor = Math.max(0, this.#freshness.validFor(known.at));
    return validFor > 0 || this.#isStillFile(dir, known, {}) ? { answer: known.answer, validFor } : undefined;
  }

  /** Tells read-ahead of an order, besides that of their names, in which programs may ask for keys. */
  expectOrder(rankOf: (key: string) => number): void {
    if (this.#readAhead) this.#readAhead.ranked = new RankedOrder(rankOf);
  }

  /** `listener` hears when answers that were fresh may have stopped being so before their time. */
  onDoubt(listener: () => void): void {
    this.#doubters.push(listener);
  }

  async put(key: string, write: Write, call: Call): Promise<Entry> {
    const [entry] = await this.#writing([{ key }], async () => [await this.#inner.put(key, write, call)]);
    return entry as Entry;
  }

  async delete(key: string, expected: string, call: Call): Promise<void> {
    await this.#writing([{ key }], () => this.#inner.delete(key, expected, call).then(() => []));
  }

  /** Has every answer confirmed before it is served again. */
  doubt(): void {
    this.#freshness.doubt();
    this.#tellDoubters();
  }

  stopWatching(): void {
    this.#stopWatching?.();
    this.#churn?.stop();
  }

  async #answer<T>(call: Call, question: Question<T>): Promise<T> {
    let known = question.known();
    if (!known || !(question.isFresh(known) || this.#isConfirmed(known, question, call))) {
      this.#options.counters.cacheMisses++;
      const startedAt = performance.now();
      if (this.#outageSince === undefined) await question.readAhead();
      known = question.known();
      if (!known || (known.at < startedAt && !question.isFresh(known))) return this.#askOrRecall(call, question, known);
    } else this.#options.counters.cacheHits++;
    if (known.answer instanceof DeniedError) throw known.answer;
    return known.answer;
  }

  #isConfirmed<T>({ answer }: Shelved<T>, { isIn }: Question<T>, call: Call): boolean {
    if (answer instanceof DeniedError || call.maxAge !== undefined || !this.#freshness.watched) return false;
    const view = this.#churn?.viewFor((at) => this.#freshness.isFresh(at, call));
    return view !== undefined && isIn(view.image, answer);
  }

  async #askOrRecall<T>(call: Call, question: Question<T>, known: Shelved<T> | undefined): Promise<T> {
    // "No such key" is never served stale: an outage must not look like one.
    const stale = call.maxAge === undefined && !(known?.answer instanceof DeniedError) ? known?.answer : undefined;
    if (!known || stale === undefined || !this.#mayServeStale(known.at, stale, question))
      return this.#ask(call, question);

    if (this.#outageSince === undefined) {
      try {
        return await this.#ask(callWithin(Math.min(PATIENCE, timeLeft(call))), question);
      } catch (error) {
        if (!isOutage(error)) throw error;
      }
    } else this.#ask(call, question).catch(() => {});
    this.#options.counters.staleReads++;
    return stale;
  }

  /** The bound counts from when the answer was last known to be right, which may be long before the outage. */
  #mayServeStale<T>(at: number, answer: T, { isIn }: Question<T>): boolean {
    const { staleIfError } = this.#options;
    const view = staleIfError > 0 ? this.#feed.view : undefined;
    const confirmedAt = view && view.at > at && isIn(view.image, answer) ? view.at : at;
    return performance.now() - this.#calms.rightUntil(confirmedAt) < staleIfError;
  }

  async #ask<T>(call: Call, { kind, subject, ask, keep }: Question<T>): Promise<T> {
    const read = (): Promise<T | DeniedError> => this.#noting(orDenial(ask(call)));
    const answer = await this.#flights.run(kind, subject, call, read, keep);
    if (answer instanceof DeniedError) throw answer;
    return answer;
  }

  /** A large value that is at hand is confirmed, and not sent again. */
  async #fetch(key: string, call: Call): Promise<Entry | undefined> {
    const held = this.#shelf.entry(key)?.answer;
    const isLarge = held && !(held instanceof DeniedError) && held.value.length >= WORTH_CONFIRMING;
    const confirmed = isLarge ? await this.#inner.getMany?.(new Map([[key, held]]), call) : undefined;
    return confirmed?.get(key) ?? this.#inner.get(key, call);
  }

  async #writing(
    steps: readonly Pick<Step, 'key'>[],
    write: () => Promise<(Entry | undefined)[]>,
  ): Promise<(Entry | undefined)[]> {
    try {
      const entries = await this.#noting(write());
      steps.forEach(({ key }, index) => this.#shelf.wrote(key, entries[index], performance.now()));
      return entries;
    } catch (error) {
      if (error instanceof ConflictError || error instanceof UncertainError)
        for (const { key } of steps) this.#shelf.forget(key);
      throw error;
    } finally {
      for (const { key } of steps) this.#flights.spoil(key);
    }
  }

  /** The newer of what a probe and the parent's listing said. */
  #presence(dir: string): Shelved<boolean> | undefined {
    const probed = this.#shelf.presence(dir);
    const listed = this.#shelf.inParent(dir);
    // A store that cannot scan may have directories that it does not list, such as Vault's old versions.
    if (!listed || !(listed.asDir || listed.asKey || this.#inner.scan) || (probed && probed.at > listed.at))
      return probed;
    return { answer: listed.asDir, at: listed.at };
  }

  /** The kernel goes on for a second taking a file for a file, so asking again at every change would gain nothing. */
  #isStillFile(dir: string, { answer, at }: Shelved<boolean>, call: Pick<Call, 'maxAge'>): boolean {
    return answer === false && this.#freshness.isRecent(at, call) && this.#isKey(dir);
  }

  #tellDoubters(): void {
    for (const listener of this.#doubters) listener();
  }

  #isKey(dir: string): boolean {
    return this.#shelf.inParent(dir)?.asKey === true || this.#shelf.entry(dir.slice(0, -1))?.answer !== undefined;
  }

  #observe(event: WatchEvent): void {
    this.#freshness.observe(event);
    this.#calms.observe(event);
    if (event.error === undefined) this.#outageSince = undefined;
    else this.#noteFailure(event.error);
    if (!('changed' in event) || event.changed) this.#tellDoubters();
    if ('changed' in event && event.changed) this.#churn?.changed();
  }

  async #noting<T>(request: Promise<T>): Promise<T> {
    try {
      const answer = await request;
      this.#outageSince = undefined;
      return answer;
    } catch (error) {
      this.#noteFailure(error);
      throw error;
    }
  }

  #noteFailure(error: unknown): void {
    if (isOutage(error)) this.#outageSince ??= performance.now();
    if (error instanceof UnauthenticatedError) {
      this.#shelf.clear();
      this.#flights.spoil();
      this.#tellDoubters();
    }
  }
}

function unexpired(known: Shelved<Entry | undefined> | undefined): Shelved<Entry | undefined> | undefined {
  const expiresAt = known?.answer instanceof DeniedError ? undefined : known?.answer?.expiresAt;
  return expiresAt !== undefined && expiresAt <= Date.now() ? undefined : known;
}
