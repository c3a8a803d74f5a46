import type { Log } from '../../base/log.js';
import { isOutage, StoreError, UnauthenticatedError } from '../errors.js';
import type { Call } from '../store.js';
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

/**
 * Polls a store without a watch at a bounded rate. A pass over all questions gets the last answers from memory, except
 * for the oldest few, and for what is new or has expired.
 */
export class Rota {
  readonly #log: Log;
  readonly #first: string;
  readonly #answers = new Map<string, Answer>();
  #due = new Set<string>();
  #pass = 0;
  #allowance = 0;
  #allowedAt = 0;
  #statedRound = 1000;

  /** The question `first` is asked in every pass. */
  constructor(log: Log, first = '') {
    this.#log = log;
    this.#first = first;
  }

  /** Runs one pass, which asks through `answer`. */
  async pass<T>(work: () => Promise<T>): Promise<T> {
    this.#pass++;
    this.#chooseDue();
    const result = await work();
    for (const [id, { usedIn }] of this.#answers) if (usedIn !== this.#pass) this.#answers.delete(id);
    this.#stateRound();
    return result;
  }

  /** Logs how long it takes to ask everything once, when that has changed much. */
  #stateRound(): void {
    // One answer may have paid for a login too.
    const costOf = (answer: Answer | undefined): number => Math.min(2, answer?.requests ?? 0);
    const ofFirst = costOf(this.#answers.get(this.#first));
    const requests = [...this.#answers.values()].reduce((sum, answer) => sum + costOf(answer), -ofFirst);
    const round = Math.max(1, Math.ceil(requests / (REQUESTS_A_SECOND - ofFirst))) * 1000;
    if (round < this.#statedRound * 1.5 && round > this.#statedRound / 2.5) return;
    this.#statedRound = round;
    this.#log.info('polling at under 10 requests a second. --cache-ttl sets the staleness instead, at any rate', {
      staleness: `${round / 1000}s`,
    });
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
    const first = oldestFirst.filter(([id]) => id === this.#first);
    this.#due = new Set();
    let left = this.#allowance;
    for (const [id, { requests }] of new Map([...first, ...failures, ...oldestFirst])) {
      if (left <= 0 && this.#due.size > RETRIES + 1) break;
      this.#due.add(id);
      left -= requests;
    }
  }

  /** `expiryOf` gives the time, in ms since 1970, from which an answer is asked for in every pass. */
  async answer<T>(
    id: string,
    call: Call,
    ask: (call: Call) => Promise<T>,
    expiryOf: (answer: T) => number,
  ): Promise<T> {
    const known = this.#answers.get(id);
    if (known) known.usedIn = this.#pass;
    if (known && !this.#due.delete(id) && known.expiresAt > Date.now()) return known.outcome as Promise<T>;

    const [at, meter] = [performance.now(), createMeter()];
    const outcome = ask({ ...call, meter });
    const keep = (isFailure: boolean, expiresAt = Infinity): void => {
      this.#answers.set(id, { outcome, at, requests: meter.requests, expiresAt, isFailure, usedIn: this.#pass });
    };
    try {
      keep(false, expiryOf(await outcome));
    } catch (error) {
      // An outage says nothing about this name, and must not outlast itself.
      if (error instanceof StoreError && !isOutage(error) && !(error instanceof UnauthenticatedError)) keep(true);
      else this.#answers.delete(id);
    }
    this.#allowance -= meter.requests;
    return outcome;
  }
}
