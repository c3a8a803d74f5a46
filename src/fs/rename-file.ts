import { applyOnce, assertChangeable } from '../store/apply.js';
import { fresh } from '../store/call.js';
import { dirOf } from '../store/keys.js';
import { copyOf, moveKeys } from '../store/move.js';
import { retryConflicts } from '../store/retry.js';
import type { Call, Entry } from '../store/store.js';
import { update } from '../store/update.js';
import type { Context } from './context.js';
import { isHeld, type Deferred } from './deferred.js';
import { FsError, notFound } from './errno.js';
import type { FileNode, Scratch } from './file-node.js';
import { HOLD } from './limits.js';
import type { Saver } from './saver.js';
import { scratchNameOf } from './scratch-names.js';
import { adoptBackups, keepInMemory, makeRoomForScratch } from './scratch.js';

/** Renames a file, and recognises the renames that are steps of a save. */
export class FileRenamer {
  readonly #context: Context;
  readonly #saver: Saver;
  readonly #deferred: Deferred;

  constructor(context: Context, saver: Saver, deferred: Deferred) {
    this.#context = context;
    this.#saver = saver;
    this.#deferred = deferred;
  }

  async rename(from: string, to: string, call: Call): Promise<void> {
    const { overlay, locks } = this.#context;
    try {
      await this.#prepare(from, to, call);
      await locks.run([from, to], call, () => {
        const node = overlay.node(from);
        return node?.scratch ? this.#fromMemory(node, node.scratch, to, call) : this.#fromStore(from, to, call);
      });
    } catch (error) {
      // The target only made way for this rename. It stays, and an editor's backup of it is not stored.
      const backup = this.#deferred.unmask(to)?.backup;
      if (backup) keepInMemory(this.#context, this.#deferred, backup, to);
      throw error;
    }
  }

  async #prepare(from: string, to: string, call: Call): Promise<void> {
    const { overlay } = this.#context;
    // The target must not be deleted while this waits.
    const mask = this.#deferred.unmask(to);
    if (mask) this.#deferred.mask(to, mask, this.#context.options.timeout + HOLD);
    for (const node of [overlay.node(from), overlay.node(to)]) {
      const origin = node && this.#deferred.originOf(node);
      if (origin !== undefined && origin !== to) await this.#deferred.carryOut(origin, call);
    }
    // A new file that is renamed while open brings along what was written so far.
    const node = overlay.node(from);
    for (const handle of node && (node.scratch || node.isNew) ? node.handles : []) {
      if (handle.pending !== 'nothing') await this.#saver.commit(handle, call);
    }
  }

  async #fromMemory(node: FileNode, scratch: Scratch, to: string, call: Call): Promise<void> {
    const { overlay } = this.#context;
    const name = scratchNameOf(to);
    const target = await this.#target(to, call);
    if (scratch.isLink && (target || name?.kind !== 'swap'))
      throw new FsError('ENOTSUP', 'the store has no symbolic links');
    if (!target && name) {
      if (name.kind !== 'swap') this.#assertStorable(scratch.entry.value);
      overlay.move(node, to);
      overlay.setScratch(node, { ...scratch, kind: name.kind, backupOf: undefined });
      return this.#deferred.hold(node);
    }

    const isUndo = target?.version === scratch.entry.version;
    const entry = isUndo ? target : await this.#publish(scratch, to, target, call);
    this.#deferred.cancel(node);
    overlay.setScratch(node, undefined);
    this.#arrived(node, scratch.entry, to, entry);
  }

  /** One CAS write. The key keeps its flags and history. */
  async #publish(
    { entry: { value, flags }, createdAt }: Scratch,
    to: string,
    target: Entry | undefined,
    call: Call,
  ): Promise<Entry> {
    const { store, options, reads, unsaved } = this.#context;
    const expected = reads.versionSince(to, createdAt - HOLD) ?? target?.version;
    const modify = (current: Entry | undefined): Buffer => {
      if (options.onConflict === 'retry' || current?.version === expected) return value;
      throw new FsError('ESTALE', 'another client changed the key after it was opened');
    };
    if (target) adoptBackups(this.#context, this.#deferred, to, target);
    try {
      this.#assertStorable(value);
      const entry = await update(store, to, { base: target, modify, flags }, call);
      options.counters.saves++;
      reads.saved(to, entry.version);
      return entry;
    } catch (error) {
      // sed and rsync remove their temporary file when the rename fails.
      options.counters.saveFailures++;
      unsaved.keep(to, value);
      throw error;
    }
  }

  #fromStore(from: string, to: string, call: Call): Promise<void> {
    const { store, overlay } = this.#context;
    return retryConflicts(async (attempt) => {
      const [source, target] = await Promise.all([overlay.get(from, fresh(call)), this.#target(to, call, attempt > 1)]);
      if (!source) throw notFound();
      const isBackup = scratchNameOf(to)?.kind === 'backup';
      const move = { from, source, to, target };
      if (!isBackup && !this.#isBeingReplaced(from, to)) {
        const [entry] = await moveKeys(store, [move], call);
        return this.#arrived(overlay.node(from), source, to, entry as Entry);
      }

      assertChangeable(source);
      await store.checkWrite?.(from, call);
      if (isBackup && !target) return this.#holdAsBackup(from, source, to);
      // The backup is a key that the user wants, so it is written now. Only the removal waits.
      const [entry] = await applyOnce(store, [copyOf(move)], call);
      this.#arrived(overlay.node(from), source, to, entry as Entry);
      this.#deferred.mask(from, { entry: source }, HOLD);
    }, call);
  }

  /** `sed -i.bak` has the new text ready in a temporary file when it renames the key to a longer name. */
  #isBeingReplaced(from: string, to: string): boolean {
    return (
      to.startsWith(from) &&
      [...this.#context.overlay.scratchFiles].some((node) => isHeld(node) && dirOf(node.key) === dirOf(from))
    );
  }

  #holdAsBackup(from: string, entry: Entry, to: string): void {
    const { overlay } = this.#context;
    makeRoomForScratch(this.#context, entry.value.length);
    const backup = overlay.nodeFor(from);
    overlay.move(backup, to);
    overlay.setScratch(backup, { kind: 'backup', entry, createdAt: performance.now() });
    this.#deferred.mask(from, { entry, backup }, HOLD);
  }

  /** What the store has at the target, even if it is masked here. */
  async #target(to: string, call: Call, again = false): Promise<Entry | undefined> {
    const { overlay } = this.#context;
    if (overlay.node(to)?.scratch) return undefined;
    return (
      (again ? undefined : overlay.masks.get(to)?.entry) ??
      overlay.stored(to, fresh(call), scratchNameOf(to) !== undefined)
    );
  }

  /** The store has the file at `to` now. Its open handles follow it. */
  #arrived(node: FileNode | undefined, before: Entry, to: string, entry: Entry): void {
    const { overlay } = this.#context;
    const backup = this.#deferred.unmask(to)?.backup;
    if (backup && backup !== node) keepInMemory(this.#context, this.#deferred, backup, to);
    const replaced = overlay.node(to);
    if (replaced) overlay.detach(replaced, replaced.scratch?.entry);
    if (!node) return;
    node.rebase(before, entry);
    overlay.move(node, to);
    overlay.prune(node);
  }

  #assertStorable(value: Buffer): void {
    const { maxValueSize } = this.#context.options;
    if (value.length > maxValueSize)
      throw new FsError('EFBIG', `${value.length} bytes is more than --max-value-size allows (${maxValueSize})`);
  }
}
