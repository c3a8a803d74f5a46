import { applyOnce } from '../store/apply.js';
import { callWithin } from '../store/call.js';
import { ConflictError } from '../store/errors.js';
import { moveKeys } from '../store/move.js';
import type { Call, Entry } from '../store/store.js';
import type { Context } from './context.js';
import { FsError } from './errno.js';
import type { FileNode } from './file-node.js';
import { HOLD } from './limits.js';
import type { Mask } from './overlay.js';

/** Changes that wait to see whether they are part of an editor's save: held files, and the removal of masked keys. */
export class Deferred {
  readonly #context: Context;
  readonly #timers = new Map<object, NodeJS.Timeout>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Stores a closed temporary or backup file unless it is renamed, removed or opened in time. */
  hold(node: FileNode): void {
    this.cancel(node);
    if (isHeld(node) && node.handles.size === 0) this.later(node, HOLD, (call) => this.#storeHeld(node, call));
  }

  /** Shows `key` as deleted, and deletes it unless it is replaced within `delay` ms. */
  mask(key: string, mask: Mask, delay: number): void {
    this.#context.overlay.masks.set(key, mask);
    this.later(mask, delay, (call) => this.carryOut(key, call));
  }

  /** Calls a removal off. */
  unmask(key: string): Mask | undefined {
    const mask = this.#context.overlay.masks.get(key);
    this.#context.overlay.masks.delete(key);
    if (mask) this.cancel(mask);
    return mask;
  }

  /** Runs `work` after `delay` ms, unless `subject` is cancelled first. */
  later(subject: object, delay: number, work: (call: Call) => Promise<void>): void {
    // After a stall, timers run before waiting requests do. Those get their turn first, and may call the work off.
    const timer = setTimeout(() => {
      setImmediate(() => {
        if (this.#timers.get(subject) !== timer) return;
        this.#timers.delete(subject);
        void work(callWithin(this.#context.options.timeout));
      });
    }, delay);
    this.#timers.set(subject, timer);
  }

  cancel(subject: object): void {
    clearTimeout(this.#timers.get(subject));
    this.#timers.delete(subject);
  }

  /** The masked key that was renamed to this backup. */
  originOf(backup: FileNode): string | undefined {
    return [...this.#context.overlay.masks].find(([, mask]) => mask.backup === backup)?.[0];
  }

  /** Carries out the removal or rename of a masked key now. On failure the key shows again, and the log says why. */
  async carryOut(key: string, call: Call): Promise<void> {
    const { store, overlay } = this.#context;
    const mask = overlay.masks.get(key);
    if (!mask) return;
    const { entry, backup } = mask;
    await this.#attempt(backup ? 'rename' : 'unlink', backup ? [key, backup.key] : [key], call, async () => {
      if (overlay.masks.get(key) !== mask) return;
      try {
        if (!backup?.scratch) await applyOnce(store, [{ key, base: entry, value: undefined }], call);
        else {
          const [moved] = await moveKeys(
            store,
            [{ from: key, source: entry, to: backup.key, target: undefined }],
            call,
          );
          this.#stored(backup, moved as Entry);
        }
      } finally {
        this.unmask(key);
        if (backup) this.hold(backup);
      }
    });
  }

  /** Carries out all that waits below `dir`, as far as it can. */
  async settle(dir: string, call: Call, what: 'removals' | 'everything'): Promise<void> {
    const { overlay, locks } = this.#context;
    await Promise.all(
      [...overlay.masks.keys()].filter((key) => key.startsWith(dir)).map((key) => this.carryOut(key, call)),
    );
    if (what === 'everything') await Promise.all(overlay.nodesBelow(dir).map((node) => this.#storeHeld(node, call)));
    await locks.pendingBelow(dir, call);
  }

  async #storeHeld(node: FileNode, call: Call): Promise<void> {
    const { store, overlay, unsaved, options } = this.#context;
    const { key } = node;
    if (!isHeld(node) || this.originOf(node) !== undefined) return;
    await this.#attempt('save', [key], call, async () => {
      if (node.key !== key || !node.scratch || !isHeld(node) || node.handles.size > 0) return;
      const { value, flags } = node.scratch.entry;
      try {
        const [entry] = await applyOnce(store, [{ key, base: undefined, value, flags }], call);
        options.counters.saves++;
        this.#stored(node, entry as Entry);
      } catch (error) {
        options.counters.saveFailures++;
        unsaved.keep(key, value);
        overlay.detach(node, node.scratch.entry);
        throw error instanceof ConflictError
          ? new FsError('EEXIST', 'another client created the key meanwhile')
          : error;
      }
    });
  }

  #stored(node: FileNode, entry: Entry): void {
    const { overlay } = this.#context;
    if (node.scratch) node.rebase(node.scratch.entry, entry);
    this.cancel(node);
    overlay.setScratch(node, undefined);
    overlay.prune(node);
  }

  /** No caller waits for the result, so a failure goes to the journal. */
  async #attempt(operation: string, keys: string[], call: Call, work: () => Promise<void>): Promise<void> {
    const startedAt = performance.now();
    await this.#context.locks.run(keys, call, work).catch((error: unknown) => {
      this.#context.journal.failed(operation, `/${keys[0]}`, error, startedAt);
    });
  }
}

export function isHeld({ scratch }: FileNode): boolean {
  return scratch?.kind === 'temporary' || scratch?.kind === 'backup';
}
