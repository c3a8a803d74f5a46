import { beforeDeadline, withGrace } from '../../store/call.js';
import type { Call } from '../../store/store.js';

/** A key, or a file, which keeps its place in line when it is renamed. */
type Subject = string | object;

/** Lines up this mount's changes, so that they take effect in the order of the calls. */
export class Turns {
  readonly #tails = new Map<Subject, Promise<unknown>>();

  /** Takes its place in all the queues at once, which rules out deadlock. Without a call it waits as long as it must. */
  async run<T>(subjects: readonly Subject[], call: Call | undefined, work: () => Promise<T> | T): Promise<T> {
    const ahead = this.pending(subjects);
    let done = (): void => {};
    const tail = new Promise<void>((resolve) => (done = resolve));
    for (const subject of subjects) this.#tails.set(subject, tail);
    const leave = (): void => {
      for (const subject of subjects) if (this.#tails.get(subject) === tail) this.#tails.delete(subject);
      done();
    };
    try {
      if (ahead) await (call ? beforeDeadline(ahead, withGrace(call)) : ahead);
    } catch (error) {
      void ahead?.then(leave);
      throw error;
    }
    try {
      return await work();
    } finally {
      leave();
    }
  }

  isBusy(subject: Subject): boolean {
    return this.#tails.has(subject);
  }

  /** Settles when the changes that are queued now are over. `undefined` if there are none. */
  pending(subjects: readonly Subject[]): Promise<unknown> | undefined {
    const tails = subjects.flatMap((subject) => this.#tails.get(subject) ?? []);
    return tails.length > 1 ? Promise.all(tails) : tails[0];
  }

  keysBelow(dir: string): string[] {
    return [...this.#tails.keys()].filter((key): key is string => typeof key === 'string' && key.startsWith(dir));
  }
}
