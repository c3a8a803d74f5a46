import type { Caller } from './call.js';
import { STATUS } from './control/control.js';
import { FsError } from './errno.js';
import type { Handle } from './files/handle.js';
import type { Lock } from './files/locks.js';
import type { Parts } from './parts.js';
import type { Creation } from './scratch/patterns.js';
import type { Stat } from './stat.js';
import { storeWhatWaits } from './stopping.js';

/** What can be done through a handle. A call that needs no store gives its result at once, without a promise. */
export class OpenFiles {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get(id: number): Handle {
    return this.#parts.handles.get(id);
  }

  stat(handle: Handle): Stat {
    return this.#parts.control.statHandle(handle) ?? this.#parts.reading.stat(handle);
  }

  /** Moves a reader on if its version has been extended. Comes before an `fstat`. */
  follow(handle: Handle): Promise<void> | undefined {
    return this.#parts.reading.follow(handle);
  }

  /** Gives a view that is good until the next write. */
  read(handle: Handle, position: number, length: number): Buffer | Promise<Buffer> {
    return this.#parts.reading.read(handle, position, length);
  }

  /** Without a position it appends. `chunk` may be reused as soon as this returns. */
  write(handle: Handle, chunk: Buffer, position: number | undefined, caller: Caller): Promise<void> | undefined {
    return this.#parts.writing.write(assertWrites(handle), chunk, position, caller);
  }

  truncate(handle: Handle, size: number, caller: Caller): Promise<void> {
    return this.#parts.writing.truncate(assertWrites(handle), size, caller);
  }

  close(handle: Handle, caller: Caller): Promise<void> | undefined {
    return this.#parts.ending.close(handle, caller);
  }

  /** `fsync` of the status file stores all that is held, so that `kvfs unmount` can report on it. */
  async fsync(handle: Handle, caller: Caller): Promise<void> {
    const { control, ending } = this.#parts;
    if (!control.statHandle(handle) || `/${handle.file.key}` !== STATUS) return ending.sync(handle, caller);
    if (!(await storeWhatWaits(this.#parts))) throw new FsError('EIO', 'held files could not be stored');
  }

  /** It never fails. */
  release(handle: Handle): Promise<void> | undefined {
    return this.#parts.ending.release(handle);
  }

  /** For a driver that learns the flags of a creation only after it has created the file. */
  completeCreation(handle: Handle, creation: Creation, caller: Caller): Promise<void> {
    const { opening, waits } = this.#parts;
    return waits.serve(caller, (call) => opening.judgeAgain(handle, creation, call));
  }

  /** Lets a second handle of a file carry on the save that the first has begun. */
  handOver(from: Handle, to: Handle): void {
    if (from.file === to.file) to.file.handOver(from, to);
  }

  /** Releases a handle that its program never got, and stores nothing of it. */
  async retract(handle: Handle): Promise<void> {
    if (handle.isSaving) await this.#parts.writing.fail(handle, new FsError('EINTR', 'the open was interrupted'));
    await this.release(handle);
  }

  async lock(handle: Handle, lock: Lock, waitsForIt: boolean, caller: Caller): Promise<void> {
    if (!this.#parts.control.statHandle(handle)) await this.#parts.ending.lock(handle, lock, waitsForIt, caller);
  }

  /** A lock of someone else that `lock` would have to wait for. */
  obstacle(handle: Handle, lock: Lock): Lock | undefined {
    return this.#parts.locks.obstacle(handle, lock);
  }
}

function assertWrites(handle: Handle): Handle {
  if (!handle.writes) throw new FsError('EBADF', 'the file is not open for writing');
  return handle;
}
