import { assertWanted, type Caller } from '../call.js';
import type { Journal } from '../control/journal.js';
import type { Waits } from '../waits.js';
import { meaningOfClose } from './closing.js';
import type { Files } from './files.js';
import type { Handle } from './handle.js';
import type { Handles } from './handles.js';
import { allRanges, type Lock, type Locks } from './locks.js';
import type { Reading } from './reading.js';
import type { Saves } from './saves.js';
import type { Writing } from './writing.js';

export interface EndingParts {
  files: Files;
  handles: Handles;
  locks: Locks;
  saves: Saves;
  reading: Reading;
  writing: Writing;
  journal: Journal;
  waits: Waits;
  /** Hears that a handle for writing has gone. */
  onWriterLeft: (handle: Handle) => void;
}

const CUT_OFF = 'its writer was killed';

/** The calls that end a save: close, `fsync`, release, and giving up a lock. */
export class Ending {
  readonly #parts: EndingParts;

  constructor(parts: EndingParts) {
    this.#parts = parts;
  }

  /** One close of one copy of the descriptor. A dying process is not kept waiting for the store. */
  close(handle: Handle, caller: Caller): Promise<void> | undefined {
    const { files, locks, writing } = this.#parts;
    const { owner } = caller;
    const number = (): number => handle.oldNumber ?? files.numbers.of(handle.file.key);
    const meaning = handle.isSaving && !handle.failure ? meaningOfClose(handle, caller, number()) : 'wait';
    if (meaning === 'cut') handle.isCutOff = true;
    if (meaning === 'interrupt') void writing.interrupt(handle, CUT_OFF);
    const unlocks = owner !== undefined && locks.holdsRange(handle, owner);
    const commits = meaning === 'commit' || handle.failure || (unlocks && meaning === 'wait');
    const ended = commits ? this.sync(handle, caller) : undefined;
    if (!unlocks) return ended;
    return (ended ?? Promise.resolve()).finally(() => locks.give(handle, allRanges(owner)));
  }

  /** Commits the handle's edits, and with them those that came before. */
  async sync(handle: Handle, caller: Caller): Promise<void> {
    const { files, writing, waits } = this.#parts;
    if (!handle.isSaving && !handle.failure) return;
    const call = waits.call(caller);
    try {
      await files.inTurn([handle.file], call, () => this.#commit(handle, call));
    } catch (error) {
      // The turn never came. The caller hears of a failure, so the release must not store the bytes after all.
      if (handle.isSaving && handle.file.state.kind === 'edited') void writing.fail(handle, error);
      throw handle.failure ?? error;
    }
  }

  /** The last copy of the descriptor is closed. Nobody waits for the result, so a failure goes to the journal. */
  release(handle: Handle): Promise<void> | undefined {
    const { files, saves, writing, journal } = this.#parts;
    if (!handle.writes || !(handle.isSaving || files.isBusy(handle.file))) return this.#drop(handle);
    if (handle.isCutOff && handle.isSaving) void writing.interrupt(handle, CUT_OFF);
    const startedAt = performance.now();
    return files.inTurn([handle.file], undefined, async () => {
      try {
        if (!handle.failure && handle.file.state.kind !== 'refused') await this.#commit(handle);
      } catch (error) {
        journal.failed('release', `/${handle.file.key}`, error, startedAt);
      }
      await saves.giveUp(handle, handle.failure);
      this.#drop(handle);
    });
  }

  /** Takes or gives up a lock. Taking one moves the handle to the newest version, and giving one up commits first. */
  async lock(handle: Handle, lock: Lock, waitsForIt: boolean, caller: Caller): Promise<void> {
    const { locks, reading, waits } = this.#parts;
    // Going from an exclusive lock to a shared one lets readers in, too.
    if (lock.type !== 'exclusive' && handle.isSaving) {
      await this.sync(handle, caller).finally(() => lock.type === 'none' && locks.give(handle, lock));
    }
    if (lock.type === 'none') return locks.give(handle, lock);
    await locks.take(handle, lock, waitsForIt ? caller : undefined);
    try {
      await reading.moveOn(handle, waits.call(caller));
      assertWanted(caller);
    } catch (error) {
      locks.give(handle, lock);
      throw error;
    }
  }

  /** Without a call, the deadline starts with the turn. */
  async #commit(handle: Handle, call = this.#parts.waits.call()): Promise<void> {
    const { file } = handle;
    handle.assertSound();
    if (!handle.isSaving) return;
    if (file.scratch) file.writers.delete(handle);
    else await this.#parts.saves.commit(file, call);
  }

  #drop(handle: Handle): undefined {
    const { handles, locks, onWriterLeft } = this.#parts;
    handles.drop(handle);
    locks.release(handle);
    if (handle.writes) onWriterLeft(handle);
  }
}
