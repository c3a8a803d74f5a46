import { FsError } from './errno.js';

/** A bound on bytes in memory. */
export class Budget {
  readonly #limit: number;
  readonly #what: string;
  readonly #shared = new Map<Buffer, number>();
  #used = 0;

  constructor(limit: number, what: string) {
    this.#limit = limit;
    this.#what = what;
  }

  get used(): number {
    return this.#used;
  }

  assertRoom(bytes: number): void {
    if (bytes > 0 && this.#used + bytes > this.#limit)
      throw new FsError('ENOSPC', `${this.#what} may take ${this.#limit} bytes in all`);
  }

  /** Negative amounts give bytes back. */
  add(bytes: number): void {
    this.#used += bytes;
  }

  /** Counts a buffer once, however many hold it. */
  hold(buffer: Buffer): void {
    const holders = this.#shared.get(buffer) ?? 0;
    if (holders === 0) this.#used += buffer.length;
    this.#shared.set(buffer, holders + 1);
  }

  letGo(buffer: Buffer): void {
    const holders = this.#shared.get(buffer) ?? 0;
    if (holders > 1) this.#shared.set(buffer, holders - 1);
    else if (this.#shared.delete(buffer)) this.#used -= buffer.length;
  }
}
