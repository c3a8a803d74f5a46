import { constants } from 'node:fs';
import { FsError } from '../fs/errno.js';
import type { Stat } from '../fs/stat.js';

/** How long the kernel trusts a name without looking it up again, in seconds. */
export const ENTRY_TIMEOUT = 1;
/** When looking a known name up again fails, the kernel at once tries a second time. That must not wait as long again. */
const SECOND_TRY = 50;

/** The binding cannot invalidate the kernel's cache of names, so kvfs tracks what that may still hold. */
export class Dentries {
  #newer = new Map<string, number>();
  #older = new Map<string, number>();
  #turnsAt = 0;
  #failure = { path: '', error: undefined as unknown, until: 0 };

  /**
   * Notes the answer to a `getattr`. If another client has deleted the name or changed its type, it throws ESTALE once:
   * the kernel then looks the path up afresh and repeats the system call, which the program never notices.
   */
  report(path: string, stat: Stat | undefined): void {
    const now = performance.now();
    if (now > this.#turnsAt) {
      this.#older = now > this.#turnsAt + ENTRY_TIMEOUT * 1000 ? new Map<string, number>() : this.#newer;
      this.#newer = new Map();
      this.#turnsAt = now + ENTRY_TIMEOUT * 1100;
    }
    const type = stat && stat.mode & constants.S_IFMT;
    const before = this.#newer.get(path) ?? this.#older.get(path);
    if (before !== undefined && before !== type) throw this.stale(path);
    if (type !== undefined) this.#newer.set(path, type);
  }

  /** The error that sends the kernel back to look `path` up. */
  stale(path: string): FsError {
    this.forget(path);
    return new StaleName();
  }

  forget(path: string): void {
    this.#newer.delete(path);
    this.#older.delete(path);
  }

  failed(path: string, error: unknown): void {
    this.#failure = { path, error, until: performance.now() + SECOND_TRY };
  }

  /** Repeats a slow failure of a moment ago. */
  recall(path: string): void {
    if (this.#failure.path !== path || performance.now() > this.#failure.until) return;
    this.#failure.until = 0;
    throw this.#failure.error;
  }
}

export class StaleName extends FsError {
  constructor() {
    super('ESTALE', 'the kernel remembers a name that has changed');
  }
}
