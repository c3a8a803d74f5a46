import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { KvStore } from '../store/store.js';
import { changedPaths, takeSnapshot, type Folder } from './snapshot.js';

export interface FollowOptions {
  timeout: number;
  /** How often a store without a watch is read, in ms. */
  interval: number;
  values: boolean;
  log: Log;
  /** Gets the first snapshot, and each that differs. If it throws, the same change is offered again. */
  apply: (root: Folder, changed: string[], isFirst: boolean) => Promise<void> | void;
}

/** Even with a watch, all is checked this often, in ms. */
const THOROUGH_EVERY = 60_000;
const SHORTEST_INTERVAL = 250;

/** Keeps a snapshot of a store's whole tree up to date. */
export class Follower {
  /** Why the latest attempt failed, while the snapshot is out of date. */
  failure: unknown;

  readonly #store: KvStore;
  readonly #options: FollowOptions;
  readonly #warned = new Set<string>();
  #root: Folder | undefined;
  #thoroughAt = performance.now();

  constructor(store: KvStore, options: FollowOptions) {
    this.#store = store;
    this.#options = options;
  }

  async update(progress?: (files: number) => void): Promise<void> {
    const { timeout, values, log, apply } = this.#options;
    const thorough = performance.now() - this.#thoroughAt >= THOROUGH_EVERY;
    if (thorough) this.#thoroughAt = performance.now();
    const skipped = (key: string, error: Error): void => {
      if (!this.#warned.has(key)) log.warn('left out a key', { key, cause: describeError(error) });
      this.#warned.add(key);
    };
    const root = await takeSnapshot(this.#store, this.#root, { timeout, values, thorough, skipped, progress });
    const changed = changedPaths(this.#root, root);
    if (changed.length > 0 || !this.#root) await apply(root, changed, !this.#root);
    this.#root = root;
  }

  /** Updates until `signal` is aborted. It never rejects. */
  async follow(signal: AbortSignal): Promise<void> {
    let isDue = !this.#root;
    let watched = false;
    let wake = (): void => {};
    const stopWatching = this.#store.watch?.('', (event) => {
      const wasWatched = watched;
      watched = event.error === undefined;
      if (wasWatched === watched && !('changed' in event && event.changed)) return;
      isDue = true;
      wake();
    });
    signal.addEventListener('abort', () => wake());

    for (let took = 0; !signal.aborted;) {
      const pause =
        watched && !this.failure ? THOROUGH_EVERY : Math.max(this.#options.interval, SHORTEST_INTERVAL, took);
      let timer: NodeJS.Timeout | undefined;
      if (!isDue) await new Promise<void>((resolve) => (timer = setTimeout((wake = resolve), pause)));
      clearTimeout(timer);
      isDue = false;
      const startedAt = performance.now();
      if (!signal.aborted) await this.#tryUpdate(signal);
      took = this.failure ? 0 : performance.now() - startedAt;
    }
    stopWatching?.();
  }

  async #tryUpdate(signal: AbortSignal): Promise<void> {
    const { log } = this.#options;
    try {
      await this.update();
      if (this.failure) log.info('up to date again');
      this.failure = undefined;
    } catch (error) {
      if (!this.failure && !signal.aborted)
        log.warn('cannot get up to date, and will keep trying', { cause: describeError(error) });
      this.failure = error;
    }
  }
}
