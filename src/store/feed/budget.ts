/** Spaces work out: after a burst, it may cost one millisecond for each that passes. */
export class Budget {
  readonly #burst: number;
  readonly #longestWait: number;
  #paidUntil = -Infinity;

  /** Both are in ms. Work that costs more than `longestWait` is forgiven the rest. */
  constructor(burst: number, longestWait: number) {
    this.#burst = burst;
    this.#longestWait = longestWait;
  }

  /** The ms until more may be spent. */
  get wait(): number {
    return Math.max(0, this.#paidUntil - performance.now());
  }

  spend(cost: number): void {
    const now = performance.now();
    this.#paidUntil = Math.min(Math.max(this.#paidUntil, now - this.#burst) + cost, now + this.#longestWait);
  }
}

/** Up to a fifth more than `ms`, so that replicas which start together drift apart. */
export function jittered(ms: number): number {
  return ms * (1 + Math.random() / 5);
}
