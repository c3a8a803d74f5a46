import { assertWanted, type Caller } from '../call.js';
import type { Journal } from '../control/journal.js';
import type { Unsaved } from '../control/unsaved.js';
import { errnoOf, FsError } from '../errno.js';
import type { Waits } from '../waits.js';
import type { Draft } from './draft.js';
import type { Files } from './files.js';
import type { Handle } from './handle.js';
import type { Saves } from './saves.js';

export interface WritingParts {
  files: Files;
  saves: Saves;
  unsaved: Unsaved;
  journal: Journal;
  waits: Waits;
}

/** Edits through a handle. Each waits its turn, so none can come between a commit and the store's answer. */
export class Writing {
  readonly #parts: WritingParts;

  constructor(parts: WritingParts) {
    this.#parts = parts;
  }

  /** Without a position it appends. `chunk` may be reused as soon as this returns. */
  write(handle: Handle, chunk: Buffer, position: number | undefined, caller: Caller): Promise<void> | undefined {
    handle.assertSound();
    handle.lastWriter = caller.owner;
    handle.isCutOff = false;
    if (position === undefined) return this.#append(handle, Buffer.from(chunk), caller);
    const waits = handle.commitsEachWrite || this.#parts.files.isBusy(handle.file);
    const bytes = waits ? Buffer.from(chunk) : chunk;
    const edit = (): void => this.#draft(handle, position + bytes.length, bytes).write(bytes, position);
    return waits ? this.#inTurn(handle, edit, caller) : this.#orFail(handle, edit);
  }

  truncate(handle: Handle, size: number, caller: Caller): Promise<void> {
    handle.assertSound();
    const { saves } = this.#parts;
    const edit = (): void => {
      saves.assertFits(size, handle.file);
      this.#draft(handle, 0, undefined, size === 0).truncate(size);
    };
    return this.#inTurn(handle, edit, caller, false);
  }

  /** Ends a handle's save without storing it. From now on its writes fail. */
  fail(handle: Handle, error: unknown): Promise<void> {
    handle.failure ??= error;
    return this.#parts.files.inTurn([handle.file], undefined, () => this.#parts.saves.giveUp(handle, error));
  }

  /** The same for a save whose program cannot be told. */
  interrupt(handle: Handle, cause: string): Promise<void> {
    const error = new FsError('EIO', `${cause} before the save ended, so it was not stored`);
    if (!handle.failure) this.#parts.journal.failed('save', `/${handle.file.key}`, error, performance.now());
    return this.fail(handle, error);
  }

  /** The draft for an edit that reaches as far as `end`. */
  #draft(handle: Handle, end: number, chunk?: Buffer, empty = false): Draft {
    const { saves, unsaved } = this.#parts;
    const { file } = handle;
    handle.assertSound();
    saves.assertFits(end, file);
    try {
      if (file.isAhead(handle)) saves.assertMayMerge([handle]);
    } catch (error) {
      if (chunk) unsaved.keep(file.key, chunk);
      throw error;
    }
    return file.edit(handle, empty);
  }

  #orFail(handle: Handle, edit: () => void): undefined {
    try {
      edit();
    } catch (error) {
      void this.fail(handle, error);
      throw error;
    }
  }

  async #inTurn(handle: Handle, edit: () => void, caller: Caller, commits = handle.commitsEachWrite): Promise<void> {
    const { files, saves, waits } = this.#parts;
    const call = waits.call(caller);
    try {
      await files.inTurn([handle.file], call, async () => {
        assertWanted(caller);
        edit();
        if (commits) await saves.commit(handle.file, call);
      });
    } catch (error) {
      if (errnoOf(error) !== 'EINTR') void this.fail(handle, error);
      throw error;
    }
  }

  #append(handle: Handle, chunk: Buffer, caller: Caller): Promise<void> {
    const { files, saves, waits } = this.#parts;
    // A program that is told EINTR writes the same bytes again, and those must land once.
    const earlier = handle.lastAppend;
    const isRepeat = earlier?.caller.isInterrupted === true && earlier.chunk.equals(chunk);
    const call = waits.call(caller);
    const send = (): Promise<void> =>
      files.inTurn([handle.file], call, async () => {
        assertWanted(caller);
        const { file } = handle;
        const { state } = file;
        if (state.kind !== 'held' && state.kind !== 'removed') return saves.append(handle, chunk, call);
        if (file.isBoundForStore && (await saves.storeHeld(file, chunk, call))) return;
        const end = file.bytesFor(handle).length;
        this.#orFail(handle, () => this.#draft(handle, end + chunk.length).write(chunk, end));
      });
    const done = isRepeat
      ? earlier.done.catch((error: unknown) => (errnoOf(error) === 'EINTR' ? send() : earlier.done))
      : send();
    handle.lastAppend = { chunk, caller, done };
    return done;
  }
}
