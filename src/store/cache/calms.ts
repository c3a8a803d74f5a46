import { TimeoutError } from '../errors.js';
import type { WatchEvent } from '../store.js';

const MOST_KEPT = 256;

/** The spans of time in which a watch reported no change. An answer from within one was right until its end. */
export class Calms {
  readonly #spans: { from: number; to: number }[] = [];
  #isOpen = false;

  observe(event: WatchEvent): void {
    const now = performance.now();
    const latest = this.#spans.at(-1);
    // A connection that went silent may have done so at any time since the last event.
    if (latest && this.#isOpen && !(event.error instanceof TimeoutError)) latest.to = now;
    const hasChanged = 'changed' in event && event.changed;
    if (hasChanged && this.#spans.push({ from: now, to: now }) > MOST_KEPT) this.#spans.shift();
    this.#isOpen = event.error === undefined && (this.#isOpen || hasChanged);
  }

  /** When an answer that was asked for `at` was last known to be right. */
  rightUntil(at: number): number {
    return Math.max(at, this.#spans.findLast(({ from }) => from <= at)?.to ?? at);
  }
}
