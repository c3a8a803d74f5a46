import { setTimeout as sleep } from 'node:timers/promises';
import type { Meter } from '../store.js';
import { Budget } from './budget.js';
import { costOf } from './cost.js';

/** In ms: the quiet that ends a burst of changes, to which as much again is added at random, and the longest wait for it. */
const QUIET = { shortest: 5, longest: 250 };
const BURST = 2000;
export const LONGEST_PAUSE = 10_000;

/** Decides when to read after a change. */
export class Pace {
  changedAt = -Infinity;
  readonly #budget = new Budget(BURST, LONGEST_PAUSE);

  changed(): void {
    this.changedAt = performance.now();
  }

  spend(meter: Meter): void {
    this.#budget.spend(costOf(meter));
  }

  /** Waits until the last reading is paid for, or else until a burst of changes has ended. */
  async turn(signal?: AbortSignal): Promise<void> {
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal, ref: !!signal }).catch(() => {});
    if (this.#budget.wait > 0) return pause(this.#budget.wait + (Math.random() * QUIET.longest) / 2);
    const quiet = QUIET.shortest * (1 + Math.random());
    const until = performance.now() + QUIET.longest;
    const left = (): number => Math.min(this.changedAt + quiet, until) - performance.now();
    for (let ms = left(); ms > 0 && !signal?.aborted; ms = left()) await pause(ms);
  }
}
