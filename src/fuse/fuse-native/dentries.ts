import type { FsError } from '../../fs/errno.js';
import type { FileType, Stat } from '../../fs/stat.js';
import { STALE_NAME } from '../report.js';

/** How long the kernel trusts a name without looking it up again, in seconds. */
export const ENTRY_TIMEOUT = 1;

/** The binding cannot invalidate the kernel's cache of names, so kvfs tracks what that may still hold. */
export class Dentries {
  #newer = new Map<string, FileType>();
  #older = new Map<string, FileType>();
  #turnsAt = 0;

  /**
   * Notes the answer to a `getattr`. If another client has deleted the name or changed its type, it throws ESTALE once:
   * the kernel then looks the path up afresh and repeats the system call, which the program never notices.
   */
  report(path: string, stat: Stat | undefined): void {
    const now = performance.now();
    if (now > this.#turnsAt) {
      this.#older = now > this.#turnsAt + ENTRY_TIMEOUT * 1000 ? new Map<string, FileType>() : this.#newer;
      this.#newer = new Map();
      this.#turnsAt = now + ENTRY_TIMEOUT * 1100;
    }
    const type = stat?.type;
    const before = this.#newer.get(path) ?? this.#older.get(path);
    if (before !== undefined && before !== type) throw this.stale(path);
    if (type !== undefined) this.#newer.set(path, type);
  }

  /** The error that sends the kernel back to look `path` up. */
  stale(path: string): FsError {
    this.forget(path);
    return STALE_NAME;
  }

  forget(path: string): void {
    this.#newer.delete(path);
    this.#older.delete(path);
  }
}
