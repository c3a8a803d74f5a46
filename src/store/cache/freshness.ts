import type { Call, WatchEvent } from '../store.js';

/** A watch does not see a change of policy, so even a confirmed answer is asked for again after this long. */
const OLDEST = 60_000;

/** Decides whether an answer that was asked for at some time may still be served. */
export class Freshness {
  readonly #ttl: number;
  #changedAt = -Infinity;
  #watchedUntil = -Infinity;

  constructor(ttl: number) {
    this.#ttl = ttl;
  }

  get watched(): boolean {
    return performance.now() < this.#watchedUntil;
  }

  observe(event: WatchEvent): void {
    const now = performance.now();
    this.#watchedUntil = 'validFor' in event ? now + event.validFor : -Infinity;
    // The watch does not say which key changed, so everything needs confirming.
    if ('changed' in event && event.changed) this.doubt();
  }

  doubt(): void {
    this.#changedAt = performance.now();
  }

  isFresh(at: number, call: Call): boolean {
    return this.validFor(at) > 0 && (call.maxAge === undefined || performance.now() - at < call.maxAge);
  }

  /** For how many more ms an answer may be served, unless the watch reports a change or fails. */
  validFor(at: number): number {
    if (at < this.#changedAt) return 0;
    return Math.max(at + this.#ttl, Math.min(this.#watchedUntil, at + OLDEST)) - performance.now();
  }

  /** Within the TTL, whatever the watch has reported since. */
  isRecent(at: number, call: Pick<Call, 'maxAge'>): boolean {
    return performance.now() - at < Math.min(this.#ttl, call.maxAge ?? Infinity);
  }

  /** Whether a request sent at `at` and still under way can answer for this call too. */
  canShare(at: number, call: Call): boolean {
    return at >= this.#changedAt && call.maxAge === undefined;
  }
}
