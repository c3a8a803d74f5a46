import type { Budget } from '../budget.js';

export const EMPTY = Buffer.alloc(0);

/** A value with edits that the store lacks. It remembers which bytes were written, to put them on a newer value. */
export class Draft {
  readonly #budget: Budget;
  #data = EMPTY;
  /** 1 for each byte that was written. Not kept once the whole value is replaced. */
  #own = EMPTY;
  #size = 0;
  /** The shortest length that the file was truncated to. */
  #cut = Infinity;
  #isWritten = false;

  /** Starts with the bytes of `base`. With `replaces`, they count as its own. */
  constructor(budget: Budget, base: Buffer, replaces: boolean) {
    this.#budget = budget;
    if (replaces) this.#cut = 0;
    this.#resize(base.length);
    base.copy(this.#data);
  }

  /** A view that later writes change. */
  get bytes(): Buffer {
    return this.#data.subarray(0, this.#size);
  }

  get size(): number {
    return this.#size;
  }

  /** Nothing of the previous value is left. */
  get replaces(): boolean {
    return this.#cut === 0;
  }

  /** It holds written bytes, and not just a creation or a truncation. */
  get isWritten(): boolean {
    return this.#isWritten;
  }

  get changesNothing(): boolean {
    return !this.#isWritten && this.#cut === Infinity;
  }

  write(chunk: Uint8Array, position: number): void {
    const end = position + chunk.length;
    if (end > this.#size) this.#resize(end);
    this.#data.set(chunk, position);
    this.#isWritten = true;
    if (!this.replaces) this.#own.fill(1, position, end);
  }

  truncate(size: number): void {
    if (size === 0) this.discard();
    else this.#resize(size);
    this.#cut = Math.min(this.#cut, size);
  }

  /** The value that the same truncations and writes would have made of `current`. */
  applyTo(current: Buffer): Buffer {
    if (this.replaces) return Buffer.from(this.bytes);
    const written = this.#own.subarray(0, this.#size).lastIndexOf(1) + 1;
    const value = Buffer.alloc(this.#cut === Infinity ? Math.max(current.length, written) : this.#size);
    current.copy(value, 0, 0, Math.min(current.length, this.#cut));
    for (let start = this.#own.indexOf(1); start !== -1 && start < written;) {
      const gap = this.#own.indexOf(0, start);
      const end = gap === -1 ? written : gap;
      this.#data.copy(value, start, start, end);
      start = this.#own.indexOf(1, end);
    }
    return value;
  }

  discard(): void {
    this.#budget.add(-this.#data.length - this.#own.length);
    this.#data = this.#own = EMPTY;
    this.#size = 0;
    this.#isWritten = false;
  }

  #resize(size: number): void {
    if (size > this.#data.length) {
      const capacity = Math.max(size, 2 * this.#data.length);
      const growth = capacity * (this.replaces ? 1 : 2) - this.#data.length - this.#own.length;
      this.#budget.assertRoom(growth);
      this.#budget.add(growth);
      this.#data = Buffer.concat([this.#data], capacity);
      this.#own = this.replaces ? EMPTY : Buffer.concat([this.#own], capacity);
    } else if (size < this.#size) {
      this.#data.fill(0, size, this.#size);
      if (!this.replaces) this.#own.fill(0, size, this.#size);
    }
    this.#size = size;
  }
}
