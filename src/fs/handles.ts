import { setTimeout as sleep } from 'node:timers/promises';
import { callWithin } from '../store/call.js';
import type { Call, Entry } from '../store/store.js';
import { Budget } from './budget.js';
import type { Context } from './context.js';
import type { Deferred } from './deferred.js';
import { FsError } from './errno.js';
import type { FileNode } from './file-node.js';
import { LIMITS } from './limits.js';
import { OpenFile } from './open-file.js';
import type { Saver } from './saver.js';

/** The kernel sends `release` after `close` has returned, so the program's next call can overtake it by this many ms. */
const RELEASE_LAG = 15;

/** The table of open files, and what can be done through one. */
export class Handles {
  readonly budget = new Budget(LIMITS.openBytes, 'open files');
  readonly #context: Context;
  readonly #saver: Saver;
  readonly #deferred: Deferred;
  readonly #open = new Map<number, OpenFile>();
  #lastId = 0;

  constructor(context: Context, saver: Saver, deferred: Deferred) {
    this.#context = context;
    this.#saver = saver;
    this.#deferred = deferred;
  }

  get all(): OpenFile[] {
    return [...this.#open.values()];
  }

  assertRoom(base: Entry | undefined): void {
    if (this.#open.size >= LIMITS.openFiles)
      throw new FsError('ENFILE', `a mount has at most ${LIMITS.openFiles} open files`);
    this.budget.assertRoom(base?.value.length ?? 0);
  }

  add(node: FileNode, flags: number, base: Entry | undefined): OpenFile {
    // The binding drops handle 0, and passes handles as 32-bit integers.
    do this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    while (this.#open.has(this.#lastId));
    const handle = new OpenFile(this.#lastId, node, flags, base, this.budget);
    this.#open.set(handle.id, handle);
    node.handles.add(handle);
    return handle;
  }

  get(id: number): OpenFile {
    const handle = this.#open.get(id);
    if (!handle) throw new FsError('EBADF', 'no such handle');
    return handle;
  }

  /** `chunk` may be reused as soon as this returns. */
  async write(id: number, chunk: Buffer, position: number): Promise<void> {
    const handle = this.get(id);
    if (handle.failure?.final) throw handle.failure.error;
    handle.failure = undefined;
    if (handle.appends && (handle.pending === 'nothing' || (handle.creates && handle.size === 0))) {
      return this.#saver.append(handle, Buffer.from(chunk), this.#call());
    }
    try {
      const start = handle.appends ? handle.size : position;
      this.#saver.assertFits(handle.node, Math.max(handle.size, start + chunk.length));
      handle.draft.write(chunk, start);
      handle.pending = 'writes';
      this.#saver.expose(handle);
      if (handle.commitsEachWrite) await this.#saver.commit(handle, this.#call());
    } catch (error) {
      this.#saver.fail(handle, error, true);
      throw error;
    }
  }

  truncate(id: number, size: number): void {
    const handle = this.get(id);
    if (handle.failure?.final) throw handle.failure.error;
    try {
      this.#saver.assertFits(handle.node, size);
      handle.truncate(size);
      handle.failure = undefined;
    } catch (error) {
      this.#saver.fail(handle, error, true);
      throw error;
    }
  }

  /** A shell closes a copy of the descriptor between truncating and writing, so a truncation alone waits. */
  flush(id: number): Promise<void> | undefined {
    const handle = this.get(id);
    if (handle.pending === 'truncation') handle.flushedAt = performance.now();
    return handle.pending === 'writes' || handle.failure ? this.#saver.commit(handle, this.#call()) : undefined;
  }

  async fsync(id: number): Promise<void> {
    const handle = this.get(id);
    if (handle.pending !== 'nothing' || handle.failure) await this.#saver.commit(handle, this.#call());
  }

  release(id: number): Promise<void> | undefined {
    const handle = this.get(id);
    if (handle.pending !== 'nothing' && !handle.failure)
      return this.#saver.commit(handle, this.#call()).finally(() => this.#drop(handle));
    this.#drop(handle);
    return undefined;
  }

  /**
   * Closes a handle that its program has not, and journals a failure. A truncation that nothing has followed is dropped:
   * the program has yet to write, and its writes will fail.
   */
  async abandon(handle: OpenFile): Promise<void> {
    const startedAt = performance.now();
    if (handle.pending === 'truncation' && !handle.creates) {
      this.#context.options.log.warn('kept the old value of a file that was truncated and not written', {
        key: handle.node.key,
      });
      handle.pending = 'nothing';
    }
    await this.release(handle.id)?.catch((error: unknown) =>
      this.#context.journal.failed('save', `/${handle.node.key}`, error, startedAt),
    );
  }

  #drop(handle: OpenFile): void {
    const { node } = handle;
    if (!this.#open.delete(handle.id)) return;
    node.handles.delete(handle);
    if (handle.creates) node.isNew = false;
    if (node.unclaimed === handle) {
      node.unclaimed = undefined;
      this.#deferred.cancel(handle);
    }
    handle.close();
    if (node.scratch) this.#deferred.hold(node);
    this.#context.overlay.prune(node);
  }

  /** Waits for the commits of `key` that are under way or about to start. `undefined` if there are none. */
  settle(key: string, call: Call): Promise<unknown> | undefined {
    const { overlay, locks } = this.#context;
    const node = overlay.node(key);
    const isClosing = (): boolean =>
      [...(node?.handles ?? [])].some(
        (handle) =>
          handle.pending === 'truncation' &&
          handle.size !== (handle.base?.value.length ?? 0) &&
          performance.now() < handle.flushedAt + RELEASE_LAG,
      );
    if (!node || !isClosing()) return locks.pending(key, call);
    return (async () => {
      while (isClosing() && !locks.isBusy(key)) await sleep(1);
      await locks.pending(key, call);
    })();
  }

  #call(): Call {
    return callWithin(this.#context.options.timeout);
  }
}
