import { applyOnce } from '../../store/apply.js';
import { DeniedError, InvalidValueError } from '../../store/errors.js';
import type { Call, Entry, KvStore } from '../../store/store.js';
import { update, type Update } from '../../store/update.js';
import type { Journal } from '../control/journal.js';
import type { Unsaved } from '../control/unsaved.js';
import { FsError } from '../errno.js';
import { LIMITS } from '../limits.js';
import type { FilesystemOptions } from '../options.js';
import type { Waits } from '../waits.js';
import { EMPTY } from './draft.js';
import type { File } from './file.js';
import type { Files } from './files.js';
import type { Handle } from './handle.js';
import { draftOf, type Save } from './state.js';

export interface SavesParts {
  store: KvStore;
  files: Files;
  unsaved: Unsaved;
  journal: Journal;
  waits: Waits;
  options: FilesystemOptions;
  /** Hears of each value that this mount has stored. */
  onStored: (key: string, replaced: Entry | undefined, entry: Entry) => void;
}

/**
 * Sends drafts to the store, or gives them up. The table of conflicts in `docs/semantics.md` is decided here.
 * All but `assertFits` must be called in the file's turn.
 */
export class Saves {
  readonly #parts: SavesParts;

  constructor(parts: SavesParts) {
    this.#parts = parts;
  }

  /** Refuses a size before any memory is spent on it. */
  assertFits(size: number, file?: File): void {
    const { maxValueSize } = this.#parts.options;
    const isSwap = file && !file.isBoundForStore;
    const limit = isSwap ? Math.max(LIMITS.swapFileBytes, maxValueSize) : maxValueSize;
    if (size <= limit) return;
    const what = isSwap ? 'a swap file' : '--max-value-size';
    throw new FsError('EFBIG', `${size} bytes is more than ${what} allows (${limit})`);
  }

  /** Throws unless edits that were made on one version may be put on another. */
  assertMayMerge(writers: Iterable<Handle>): void {
    if ([...writers].some(({ hasRead }) => hasRead))
      throw new FsError('ESTALE', 'another client changed the key after this program read it');
    if (this.#parts.options.onConflict === 'fail')
      throw new FsError('ESTALE', 'another client changed the key after it was opened');
  }

  /** Stores the draft, if there is one. After a refusal its bytes are in `.kvfs/unsaved`, and the key is as it was. */
  async commit(file: File, call: Call): Promise<void> {
    const { unsaved, options } = this.#parts;
    const save = file.state;
    if (save.kind === 'refused') throw save.error;
    if (save.kind !== 'edited') return;
    try {
      const modify = (current: Entry | undefined): Buffer => this.#merge(file, save, current);
      await this.write(file.key, { base: save.entry, modify, flags: save.formerly?.flags }, file, call);
      if (save.copy !== undefined) unsaved.drop(save.copy);
    } catch (error) {
      options.counters.saveFailures++;
      file.refuse(error, unsaved.keep(file.key, save.draft.bytes, save.copy));
      await this.putBack(file.key, save.formerly);
      throw error;
    }
  }

  /** Stores `chunk` at the end of the newest value, after the edits that came before it. */
  async append(handle: Handle, chunk: Buffer, call: Call): Promise<void> {
    const { store, files, unsaved, options } = this.#parts;
    const { file } = handle;
    if (file.state.kind === 'refused') file.abandon(file.state.error);
    const save = file.state.kind === 'edited' ? file.state : undefined;
    const modify = (current: Entry | undefined): Buffer =>
      Buffer.concat([save ? this.#merge(file, save, current) : (current?.value ?? EMPTY), chunk]);
    try {
      // Another mount may have appended since. Starting from the cache's answer saves a conflict.
      const base = save ? save.entry : await store.get(file.key, call);
      if (!save) files.learn(file, base);
      const appends = save?.draft.changesNothing ?? true;
      await this.write(file.key, { base, modify, appends, flags: save?.formerly?.flags }, file, call);
      handle.show(undefined);
      handle.oldNumber = undefined;
    } catch (error) {
      options.counters.saveFailures++;
      unsaved.keep(file.key, chunk);
      // Each append stands alone, so a logger can go on after an outage. Past the size limit it would leave a gap.
      if (error instanceof FsError) handle.failure = error;
      if (save && handle.isSaving) await this.#drop(file, handle.failure);
      throw error;
    }
  }

  /**
   * Stores a held file under its own name, with `chunk` at its end. An append may share the key with another client.
   * False if the store takes no such key or value, so that an append leaves the file held.
   */
  async storeHeld(file: File, chunk: Buffer | undefined, call: Call): Promise<boolean> {
    const held = draftOf(file.state)?.bytes ?? EMPTY;
    const modify = (current: Entry | undefined): Buffer => {
      if (current && !(chunk && held.length === 0)) throw createdMeanwhile();
      return Buffer.concat([current?.value ?? held, chunk ?? EMPTY]);
    };
    try {
      await this.write(file.key, { base: undefined, modify, flags: file.scratch?.flags, appends: !!chunk }, file, call);
      return true;
    } catch (error) {
      if (chunk && (error instanceof InvalidValueError || error instanceof DeniedError)) return false;
      this.#parts.options.counters.saveFailures++;
      this.#parts.unsaved.keep(file.key, chunk ?? held);
      throw error;
    }
  }

  /** One CAS write. `file` has the bytes, and may be about to take the name `key`. */
  async write(key: string, { modify, ...rest }: Update, file: File | undefined, call: Call): Promise<Entry> {
    const { store, files, options, onStored } = this.#parts;
    let [replaced, sent] = [rest.base, EMPTY as Buffer];
    const noting = (current: Entry | undefined): Buffer => {
      [replaced, sent] = [current, modify(current)];
      this.assertFits(sent.length);
      return sent;
    };
    const entry = await update(store, key, { ...rest, modify: noting }, call);
    options.counters.saves++;
    const mtime = files.mtimes.of(key, entry);
    file?.committed(entry, sent, file.key === key ? replaced : file.state.entry, mtime);
    if (file?.key === key) files.notice(file, entry, performance.now());
    onStored(key, replaced, entry);
    return entry;
  }

  /** Ends a handle's save without storing it. The old value stays, and the bytes go to `.kvfs/unsaved`. */
  async giveUp(handle: Handle, error: unknown): Promise<void> {
    const { files, unsaved, options } = this.#parts;
    const { file } = handle;
    const { state } = file;
    if (!handle.isSaving) return;
    if (state.kind === 'edited') {
      options.counters.saveFailures++;
      unsaved.keep(file.key, state.draft.bytes, state.copy);
      await this.#drop(file, error);
    } else if (state.kind === 'held' && file.isBoundForStore) {
      // A later rename would publish the part that was written.
      options.counters.saveFailures++;
      unsaved.keep(file.key, state.draft.bytes);
      file.abandon(error);
      files.remove(file.key);
    } else {
      file.writers.delete(handle);
      if (file.writers.size === 0) file.abandon(undefined);
    }
  }

  /** Restores a key that was removed to make way for a value which then failed. */
  async putBack(key: string, formerly: Entry | undefined): Promise<void> {
    const { store, files, unsaved, journal, waits, options } = this.#parts;
    if (!formerly) return;
    const { value, flags } = formerly;
    const startedAt = performance.now();
    try {
      const [entry] = await applyOnce(store, [{ key, base: undefined, value, flags }], waits.call());
      files.get(key)?.rebase(undefined, entry as Entry);
      options.log.warn('put the old value back, since its replacement was not stored', { key });
    } catch (error) {
      journal.failed('restore', `/${key}`, error, startedAt);
      unsaved.keep(`${key}.old`, value);
    }
  }

  async #drop(file: File, error: unknown): Promise<void> {
    const { state } = file;
    if (state.kind !== 'edited') return;
    // A writer whose bytes are dropped along with another's must hear of it.
    file.abandon(
      error ?? (file.writers.size > 1 ? new FsError('EIO', 'another writer of the file failed') : undefined),
    );
    await this.putBack(file.key, state.formerly);
  }

  #merge(file: File, { entry, draft, isExclusive }: Save, current: Entry | undefined): Buffer {
    if (current?.version !== entry?.version) {
      if (isExclusive && !entry) throw createdMeanwhile();
      if (!draft.changesNothing) this.assertMayMerge(file.writers);
    }
    return draft.applyTo(current?.value ?? EMPTY);
  }
}

function createdMeanwhile(): FsError {
  return new FsError('EEXIST', 'another client created the key meanwhile');
}
