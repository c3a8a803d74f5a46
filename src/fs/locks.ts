import { beforeDeadline, withGrace } from '../store/call.js';
import type { Call } from '../store/store.js';

/** Lines up this mount's changes to each key, so that they never conflict with each other. */
export class Locks {
  readonly #tails = new Map<string, Promise<unknown>>();

  /** Takes its place in all the queues at once, which rules out deadlock. */
  async run<T>(keys: readonly string[], call: Call, work: () => Promise<T>): Promise<T> {
    const ahead = keys.flatMap((key) => this.#tails.get(key) ?? []);
    const turn = ahead.length === 0 ? undefined : Promise.all(ahead);
    let done = (): void => {};
    const tail = new Promise<void>((resolve) => (done = resolve)).then(() => turn);
    for (const key of keys) this.#tails.set(key, tail);
    void tail.then(() => keys.forEach((key) => this.#tails.get(key) === tail && this.#tails.delete(key)));
    try {
      if (turn) await beforeDeadline(turn, withGrace(call));
      return await work();
    } finally {
      done();
    }
  }

  isBusy(key: string): boolean {
    return this.#tails.has(key);
  }

  /** Settles when the changes now queued for `key` are over. `undefined` if there are none. */
  pending(key: string, call: Call): Promise<unknown> | undefined {
    const tail = this.#tails.get(key);
    return tail && beforeDeadline(tail, withGrace(call));
  }

  async pendingBelow(dir: string, call: Call): Promise<void> {
    await Promise.all(
      [...this.#tails.keys()].filter((key) => key.startsWith(dir)).flatMap((key) => this.pending(key, call) ?? []),
    );
  }
}
