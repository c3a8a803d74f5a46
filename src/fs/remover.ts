import { assertChangeable } from '../store/apply.js';
import { fresh } from '../store/call.js';
import { dirOf, parentOf } from '../store/keys.js';
import type { Call, Entry } from '../store/store.js';
import { remove } from '../store/update.js';
import { readDirectory } from '../tree/tree.js';
import type { Context } from './context.js';
import { isHeld, type Deferred } from './deferred.js';
import { FsError, notFound } from './errno.js';
import { HOLD } from './limits.js';

/** libfuse follows a hiding with the real rename at once. The wait is longer when a save seems to be under way. */
const AFTER_HIDING = { usual: 50, saving: 1000 };

/** Removes files and directories. */
export class Remover {
  readonly #context: Context;
  readonly #deferred: Deferred;

  constructor(context: Context, deferred: Deferred) {
    this.#context = context;
    this.#deferred = deferred;
  }

  async unlink(key: string, call: Call): Promise<void> {
    const { store, overlay } = this.#context;
    await this.#removing(key, call, async (entry) => {
      // When a save fails, vim removes the file and renames its backup to the name. The key should outlive that.
      const isRestore = [...overlay.scratchFiles].some(
        ({ scratch }) =>
          scratch?.backupOf === key &&
          scratch.entry.version === entry.version &&
          performance.now() < scratch.createdAt + this.#context.options.timeout + HOLD,
      );
      if (isRestore) this.#deferred.mask(key, { entry }, HOLD);
      else await remove(store, key, entry, call);
    });
  }

  /**
   * libfuse renames an open file to a hidden name both to unlink it and just before it renames another file onto it.
   * Only the second must leave the key in place, so the deletion waits a moment.
   */
  async hide(key: string, hiddenKey: string, call: Call): Promise<void> {
    const { store, overlay } = this.#context;
    const node = overlay.node(key);
    await this.#removing(key, call, async (entry) => {
      assertChangeable(entry);
      await store.checkWrite?.(key, call);
      const isSaving = [...overlay.scratchFiles].some(isHeld);
      this.#deferred.mask(key, { entry, hidden: true }, isSaving ? AFTER_HIDING.saving : AFTER_HIDING.usual);
    });
    if (node?.handles.size) overlay.move(node, hiddenKey);
  }

  async rmdir(dir: string, call: Call): Promise<void> {
    const { store, overlay, mtimes } = this.#context;
    await this.assertEmpty(dir, call);
    const marker = await overlay.stored(dir, fresh(call), true);
    if (marker) await remove(store, dir, marker, call);
    overlay.dropDirectory(dir);
    overlay.keepDirectory(parentOf(dir));
    mtimes.touchDirectory(parentOf(dir));
  }

  async assertEmpty(dir: string, call: Call): Promise<void> {
    await this.#deferred.settle(dir, call, 'removals');
    const children = await readDirectory(this.#context.overlay, dir, fresh(call));
    if (children.length > 0) throw new FsError('ENOTEMPTY', 'the directory is not empty');
  }

  /** Takes the name away here. `fromStore` is called if the store has the key. */
  async #removing(key: string, call: Call, fromStore: (entry: Entry) => Promise<void>): Promise<void> {
    const { overlay, locks, mtimes } = this.#context;
    const backup = overlay.node(key);
    const origin = backup && this.#deferred.originOf(backup);
    if (origin !== undefined) await this.#deferred.carryOut(origin, call);

    await locks.run([key], call, async () => {
      const entry = await overlay.get(key, call);
      const node = overlay.node(key);
      if (!entry && !node) throw notFound();
      if (entry && !node?.scratch && !node?.isNew) await fromStore(entry);
      if (node) {
        this.#deferred.cancel(node);
        overlay.detach(node, entry);
      }
    });
    overlay.keepDirectory(dirOf(key));
    mtimes.touchDirectory(dirOf(key));
  }
}
