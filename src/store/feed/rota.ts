import { isOutage, StoreError, UnauthenticatedError } from '../errors.js';
import type { Call, Entry, KvStore, Listing } from '../store.js';
import { createMeter } from './cost.js';

interface Answer {
  outcome: Promise<unknown>;
  at: number;
  requests: number;
  /** In ms since 1970. */
  expiresAt: number;
  isFailure: boolean;
  usedIn: number;
}

/** It leaves room under 10 for keeping a token alive. */
const REQUESTS_A_SECOND = 9;
/** An allowance that is not used lapses after this many seconds. */
const MOST_SAVED = 3;
/** Failed reads that are tried again in each pass, ahead of their turn. */
const RETRIES = 2;
const ROOT = 'list ';

/**
 * Polls a store without a watch at a bounded rate. A pass over the whole tree gets the last answers from memory, except
 * for the oldest few, and for what is new or has expired.
 */
export class Rota implements Pick<KvStore, 'get' | 'list'> {
  readonly #store: KvStore;
  readonly #answers = new Map<string, Answer>();
  #due = new Set<string>();
  #pass = 0;
  #allowance = 0;
  #allowedAt = 0;

  constructor(store: KvStore) {
    this.#store = store;
  }

  /** The ms that it takes to ask for everything once. Each second, the root is among it. */
  get round(): number {
    const ofRoot = Math.min(2, this.#answers.get(ROOT)?.requests ?? 0);
    const requests = [...this.#answers.values()].reduce((sum, answer) => sum + Math.min(2, answer.requests), -ofRoot);
    return Math.ceil(requests / (REQUESTS_A_SECOND - ofRoot)) * 1000;
  }

  get(key: string, call: Call): Promise<Entry | undefined> {
    const ask = (metered: Call): Promise<Entry | undefined> => this.#store.get(key, metered);
    return this.#answer(`get ${key}`, call, ask, (entry) => (entry ? [entry] : []));
  }

  list(dir: string, call: Call): Promise<Listing> {
    const ask = (metered: Call): Promise<Listing> => this.#store.list(dir, metered);
    return this.#answer(`list ${dir}`, call, ask, ({ entries }) => [...(entries?.values() ?? [])]);
  }

  /** Runs one pass, which reads through this object. */
  async pass<T>(work: () => Promise<T>): Promise<T> {
    this.#pass++;
    this.#chooseDue();
    const result = await work();
    for (const [id, { usedIn }] of this.#answers) if (usedIn !== this.#pass) this.#answers.delete(id);
    return result;
  }

  #chooseDue(): void {
    const now = performance.now();
    const earned = ((now - this.#allowedAt) / 1000) * REQUESTS_A_SECOND;
    // New keys are read at once, and the others do not wait for that to be paid off.
    const allowance = Math.max(this.#allowance, -REQUESTS_A_SECOND) + earned;
    this.#allowance = this.#pass <= 2 ? REQUESTS_A_SECOND : Math.min(allowance, MOST_SAVED * REQUESTS_A_SECOND);
    this.#allowedAt = now;

    const oldestFirst = [...this.#answers].sort(([, a], [, b]) => a.at - b.at);
    const failures = oldestFirst.filter(([, { isFailure }]) => isFailure).slice(0, RETRIES);
    // The root's answer shows in every pass whether the store is there, and the token is good.
    const root = oldestFirst.filter(([id]) => id === ROOT);
    this.#due = new Set([ROOT]);
    let left = this.#allowance;
    for (const [id, { requests }] of new Map([...root, ...failures, ...oldestFirst])) {
      if (left <= 0 && this.#due.size > RETRIES + 1) break;
      this.#due.add(id);
      left -= requests;
    }
  }

  async #answer<T>(
    id: string,
    call: Call,
    ask: (call: Call) => Promise<T>,
    entriesOf: (answer: T) => Entry[],
  ): Promise<T> {
    const known = this.#answers.get(id);
    if (known) known.usedIn = this.#pass;
    if (known && !this.#due.delete(id) && known.expiresAt > Date.now()) return known.outcome as Promise<T>;

    const [at, meter] = [performance.now(), createMeter()];
    const outcome = ask({ ...call, meter });
    const keep = (isFailure: boolean, entries: Entry[]): void => {
      const expiresAt = entries.reduce((first, entry) => Math.min(first, entry.expiresAt ?? first), Infinity);
      this.#answers.set(id, { outcome, at, requests: meter.requests, expiresAt, isFailure, usedIn: this.#pass });
    };
    try {
      keep(false, entriesOf(await outcome));
    } catch (error) {
      // An outage says nothing about this name, and must not outlast itself.
      if (error instanceof StoreError && !isOutage(error) && !(error instanceof UnauthenticatedError)) keep(true, []);
      else this.#answers.delete(id);
    }
    this.#allowance -= meter.requests;
    return outcome;
  }
}
