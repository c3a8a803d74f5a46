import type { Caller } from '../call.js';
import { FsError } from '../errno.js';
import { LIMITS } from '../limits.js';
import type { Handle } from './handle.js';

/** A `flock` of the whole file, or an `fcntl` lock of the bytes from `start` to `end`. The two kinds do not meet. */
export interface Lock {
  readonly kind: 'flock' | 'range';
  readonly type: 'shared' | 'exclusive' | 'none';
  readonly owner: bigint;
  readonly pid: number;
  readonly start: number;
  readonly end: number;
}

interface Held extends Lock {
  readonly handle: Handle;
}

/** The locks of one mount. They belong to a key, whichever version of it a handle reads. */
export class Locks {
  readonly #waiters = new Set<() => void>();
  #held: Held[] = [];

  /** A lock of someone else that stands in the way. */
  obstacle({ file }: Handle, lock: Lock): Lock | undefined {
    return this.#held.find(
      (other) =>
        other.owner !== lock.owner &&
        (other.type === 'exclusive' || lock.type === 'exclusive') &&
        overlaps(other, file.key, lock),
    );
  }

  /** Takes a lock. If `waiter` is given it waits for it, until a signal arrives. */
  async take(handle: Handle, lock: Lock, waiter: Caller | undefined): Promise<void> {
    if (this.#held.length + this.#waiters.size >= LIMITS.locks)
      throw new FsError('ENOLCK', `a mount has at most ${LIMITS.locks} locks`);
    // As on a disk, `flock` lets go before it changes the type. Two holders who both upgrade would else wait for ever.
    if (lock.kind === 'flock' && this.obstacle(handle, lock)) this.give(handle, lock);
    while (this.obstacle(handle, lock)) {
      if (!waiter) throw new FsError('EAGAIN', 'the file is locked');
      await this.#change(waiter);
    }
    this.give(handle, lock);
    this.#held.push({ ...lock, handle });
  }

  /** Gives up what the owner holds of a range. */
  give({ file }: Handle, range: Lock): void {
    this.#update((lock) => {
      if (lock.owner !== range.owner || !overlaps(lock, file.key, range)) return [lock];
      return [
        ...(lock.start < range.start ? [{ ...lock, end: range.start - 1 }] : []),
        ...(lock.end > range.end ? [{ ...lock, start: range.end + 1 }] : []),
      ];
    });
  }

  /** Whether `owner` holds a range of the handle's key. Any close by that owner ends those. */
  holdsRange({ file }: Handle, owner: bigint | undefined): boolean {
    return this.#held.some(
      (lock) => lock.kind === 'range' && lock.owner === owner && lock.handle.file.key === file.key,
    );
  }

  /** Gives up the locks that were taken through a handle. */
  release(handle: Handle): void {
    if (this.#held.length > 0) this.#update((lock) => (lock.handle === handle ? [] : [lock]));
  }

  /** Has those who wait look again, after a rename has changed which locks meet. */
  wake(): void {
    for (const waiter of [...this.#waiters]) waiter();
  }

  #update(remainsOf: (lock: Held) => Held[]): void {
    this.#held = this.#held.flatMap(remainsOf);
    this.wake();
  }

  #change(caller: Caller): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter = (error?: Error): void => {
        this.#waiters.delete(waiter);
        caller.onSignal = undefined;
        if (error) reject(error);
        else resolve();
      };
      this.#waiters.add(waiter);
      caller.onSignal = () => waiter(new FsError('EINTR', 'a signal ended the wait for a lock'));
    });
  }
}

function overlaps(held: Held, key: string, { kind, start, end }: Lock): boolean {
  return held.handle.file.key === key && held.kind === kind && held.start <= end && start <= held.end;
}

/** All that an owner may hold of a file's bytes. */
export function allRanges(owner: bigint): Lock {
  return { kind: 'range', type: 'none', owner, pid: 0, start: 0, end: Infinity };
}
