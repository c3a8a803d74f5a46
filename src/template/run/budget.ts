import { setImmediate } from 'node:timers/promises';
import { fail } from '../errors.js';
import { Dict, List, stringOf, Struct, type Value } from '../go/values.js';
import { LIMITS } from '../limits.js';

const TURN_MS = 10;
/** Roughly what they take in memory. */
const [BYTES_PER_ITEM, BYTES_PER_COLLECTION] = [16, 200];

/** What one render has used up. It also gives the event loop its turns. */
export class Budget {
  readonly #counted = new WeakSet<object>();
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

  /** A function's result. A list or map counts once, however often it is handed on. */
  spendOn(value: Value, isInner = false): void {
    if (!(value instanceof List || value instanceof Dict || value instanceof Struct))
      return this.spend(stringOf(value)?.length ?? 0);
    if (this.#counted.has(value)) return;
    this.#counted.add(value);
    const items =
      value instanceof List
        ? value.items
        : value instanceof Dict
          ? [...value.entries.values()]
          : Object.values(value.fields);
    this.spend(BYTES_PER_COLLECTION + BYTES_PER_ITEM * items.length);
    // The strings of a list that a function gives are those of its arguments, or parts of them.
    const ownsStrings = isInner || !(value instanceof List);
    for (const item of items) if (ownsStrings || typeof item === 'object') this.spendOn(item, true);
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
