import { setImmediate } from 'node:timers/promises';
import { fail } from '../errors.js';
import { LIMITS } from '../limits.js';

const TURN_MS = 10;

/** What one render has used up. It also gives the event loop its turns. */
export class Budget {
  #steps = 0;
  #bytes = 0;
  #busyMs = 0;
  #turnMs = 0;
  #lookedAt = performance.now();

  /** A pass through a loop, or a call of a template. */
  step(): void {
    if (++this.#steps > LIMITS.steps) fail(`more loop passes and template calls than the limit of ${LIMITS.steps}`);
  }

  spend(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > LIMITS.workBytes) fail(`functions handled more than the limit of ${LIMITS.workBytes >> 30} GiB`);
  }

  /** Time spent waiting for others does not count. */
  async waitFor<T>(answer: Promise<T>): Promise<T> {
    this.#look();
    const result = await answer;
    this.#lookedAt = performance.now();
    return result;
  }

  /** Await this wherever work can add up. */
  breathe(): Promise<void> | undefined {
    this.#look();
    if (this.#turnMs < TURN_MS) return undefined;
    this.#busyMs += this.#turnMs;
    this.#turnMs = 0;
    if (this.#busyMs > LIMITS.busySeconds * 1000)
      fail(`rendering took longer than the limit of ${LIMITS.busySeconds} s`);
    return this.waitFor(setImmediate());
  }

  #look(): void {
    const now = performance.now();
    this.#turnMs += now - this.#lookedAt;
    this.#lookedAt = now;
  }
}
