/** Tells whether something has happened `count` times within the last so many ms. */
export class Rate {
  /** The latest times. The oldest is at `#next`. */
  readonly #times: number[];
  readonly #within: number;
  #next = 0;

  constructor({ count, within }: { count: number; within: number }) {
    this.#times = Array<number>(count).fill(-Infinity);
    this.#within = within;
  }

  add(now: number): void {
    this.#times[this.#next] = now;
    this.#next = (this.#next + 1) % this.#times.length;
  }

  isReached(now: number): boolean {
    return now - (this.#times[this.#next] as number) <= this.#within;
  }
}
