import type { Call, Entry } from '../store/store.js';
import { update } from '../store/update.js';
import type { Context } from './context.js';
import { EMPTY } from './draft.js';
import { FsError } from './errno.js';
import type { FileNode } from './file-node.js';
import { LIMITS } from './limits.js';
import type { OpenFile } from './open-file.js';

type Modify = (current: Entry | undefined) => Buffer;

/** Commits what handles have written. The table of conflicts in `docs/semantics.md` is decided here. */
export class Saver {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Refuses a size before any memory is spent on it. */
  assertFits({ scratch }: FileNode, size: number): void {
    const { options, overlay } = this.#context;
    const isSwap = scratch?.kind === 'swap' || scratch?.kind === 'hidden';
    const limit = isSwap ? Math.max(LIMITS.swapFileBytes, options.maxValueSize) : options.maxValueSize;
    if (size > limit) {
      throw new FsError(
        'EFBIG',
        `${size} bytes is more than ${isSwap ? 'a swap file' : '--max-value-size'} allows (${limit})`,
      );
    }
    if (scratch && scratch.kind !== 'hidden') overlay.scratchBudget.assertRoom(size - scratch.entry.value.length);
  }

  async commit(handle: OpenFile, call: Call): Promise<void> {
    if (handle.failure) throw handle.failure.error;
    const modify: Modify = (current) => {
      if (current?.version !== handle.base?.version && !handle.node.scratch) {
        // A creation for appending claims nothing about the value.
        if (handle.creates && handle.appends && handle.size === 0) return current?.value ?? EMPTY;
        this.#assertMayRetry(handle, current);
      }
      return handle.draft.applyTo(current?.value ?? EMPTY);
    };
    try {
      await this.#locked(handle.node, call, async () => {
        if (handle.failure) throw handle.failure.error;
        if (handle.pending !== 'nothing')
          handle.committed(await this.#save(handle.node, handle.base, modify, false, call));
      });
      if (handle.unsavedAs !== undefined) this.#context.unsaved.drop(handle.unsavedAs);
      handle.unsavedAs = undefined;
    } catch (error) {
      this.fail(handle, error, false);
      throw error;
    }
  }

  async append(handle: OpenFile, chunk: Buffer, call: Call): Promise<void> {
    const modify: Modify = (current) => Buffer.concat([current?.value ?? EMPTY, chunk]);
    try {
      await this.#locked(handle.node, call, async () => {
        // Another handle of this mount may have appended since. Starting from its result saves a conflict.
        const base = handle.node.isNew ? undefined : await this.#context.overlay.get(handle.node.key, call);
        handle.committed(await this.#save(handle.node, base, modify, true, call));
      });
    } catch (error) {
      this.#context.options.counters.saveFailures++;
      this.#context.unsaved.keep(handle.node.key, chunk);
      // Each append stands alone, so a logger can go on after an outage. Past the size limit it would leave a gap.
      if (error instanceof FsError) handle.failure = { error, final: true };
      else handle.pending = 'nothing';
      throw error;
    }
  }

  /** `truncate` by path. */
  async resize(node: FileNode, base: Entry | undefined, size: number, call: Call): Promise<void> {
    this.assertFits(node, size);
    await this.#locked(node, call, () =>
      this.#save(node, base, (current) => Buffer.concat([current?.value ?? EMPTY], size), false, call),
    );
  }

  /** Marks the handle's bytes as not committed, and keeps a copy of them. */
  fail(handle: OpenFile, error: unknown, final: boolean): void {
    const { options, unsaved } = this.#context;
    if (!handle.failure) options.counters.saveFailures++;
    handle.failure = { error, final: final || handle.failure?.final === true };
    const isSwap = handle.node.scratch?.kind === 'swap';
    if (handle.pending === 'writes' && !isSwap)
      handle.unsavedAs = unsaved.keep(handle.node.key, handle.bytes, handle.unsavedAs);
  }

  /** Lets other programs see a swap file's bytes at once, as editors expect. It shares the buffer, so it is cheap. */
  expose({ node, draft }: OpenFile): void {
    const { overlay } = this.#context;
    if (node.scratch?.kind === 'swap')
      overlay.setScratch(node, { ...node.scratch, entry: overlay.scratchEntry(draft.bytes) });
  }

  #assertMayRetry(handle: OpenFile, current: Entry | undefined): void {
    if (handle.creates && current) {
      handle.node.isNew = false;
      throw new FsError('EEXIST', 'another client created the key meanwhile');
    }
    if (handle.readBase) throw new FsError('ESTALE', 'another client changed the key after this program read it');
    if (this.#context.options.onConflict === 'fail')
      throw new FsError('ESTALE', 'another client changed the key after it was opened');
  }

  #locked<T>(node: FileNode, call: Call, work: () => Promise<T>): Promise<T> {
    return this.#context.locks.run([node.key], call, work);
  }

  async #save(node: FileNode, base: Entry | undefined, modify: Modify, appends: boolean, call: Call): Promise<Entry> {
    const { store, overlay, options, reads, mtimes } = this.#context;
    const checked: Modify = (current) => {
      const value = modify(current);
      this.assertFits(node, value.length);
      return value;
    };
    if (node.scratch) {
      const entry = overlay.scratchEntry(checked(node.scratch.entry), node.scratch.entry.flags);
      overlay.setScratch(node, { ...node.scratch, entry });
      return entry;
    }
    const entry = await update(store, node.key, { base, modify: checked, appends }, call);
    node.isNew = false;
    options.counters.saves++;
    reads.saved(node.key, entry.version);
    mtimes.of(node.key, entry);
    return entry;
  }
}
