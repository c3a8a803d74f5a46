import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { KvStore } from '../store/store.js';
import { isRefusal } from './failures.js';
import type { Folder } from './folder.js';
import { changedPaths, takeSnapshot } from './snapshot.js';

export interface FollowOptions {
  timeout: number;
  /** How often a store without a watch is read, in ms. */
  interval?: number;
  values: boolean;
  log: Log;
  /** Gives the files that an earlier run left, if any. */
  earlier?: () => Folder | undefined;
  /** Gets the first snapshot, and each that differs. If it throws, the same change is offered again. */
  apply: (root: Folder, changed: string[], isFirst: boolean) => Promise<void> | void;
  /** Hears that the snapshot is known to be current. */
  confirmed?: () => void;
  /** Hears of each failed attempt of `follow`. */
  failed?: (error: unknown) => void;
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
  /** The keys and directories that cannot be read, and why. */
  readonly #skipped = new Map<string, Error>();
  #root: Folder | undefined;
  #thoroughAt = performance.now();

  constructor(store: KvStore, options: FollowOptions) {
    this.#store = store;
    this.#options = options;
  }

  /** The names that the snapshot lacks, or has an old copy of, although the token is not refused them. */
  get failing(): string[] {
    return [...this.#skipped].filter(([, error]) => !isRefusal(error)).map(([key]) => key);
  }

  async update(progress?: (files: number) => void): Promise<void> {
    const { timeout, values, log, apply } = this.#options;
    const thorough = performance.now() - this.#thoroughAt >= THOROUGH_EVERY;
    if (thorough) this.#thoroughAt = performance.now();
    const recovered = new Set(this.#skipped.keys());
    const skipped = (key: string, error: Error, isKept: boolean): void => {
      const message = isKept ? 'cannot read a key, and keeping its last good copy' : 'left out a key';
      if (!this.#skipped.has(key)) log.warn(message, { key, cause: describeError(error) });
      this.#skipped.set(key, error);
      recovered.delete(key);
    };
    const earlier = this.#root ? undefined : this.#options.earlier?.();
    const root = await takeSnapshot(this.#store, this.#root, { timeout, values, thorough, earlier, skipped, progress });
    // Any other pass leaves out the folders that have not moved, so its silence about a key says nothing.
    for (const key of thorough || !this.#store.watch ? recovered : []) {
      this.#skipped.delete(key);
      log.info('a key no longer fails', { key });
    }
    const changed = changedPaths(this.#root, root);
    if (changed.length > 0 || !this.#root) await apply(root, changed, !this.#root);
    this.#root = root;
    this.#options.confirmed?.();
  }

  /** Updates until `signal` is aborted. It never rejects. */
  async follow(signal: AbortSignal): Promise<void> {
    let isDue = !this.#root;
    let watched = false;
    let wake = (): void => {};
    const stopWatching = this.#store.watch?.('', (event) => {
      const wasWatched = watched;
      watched = event.error === undefined;
      if (wasWatched === watched && !('changed' in event && event.changed)) {
        if (watched && !isDue && !this.failure) this.#options.confirmed?.();
        return;
      }
      isDue = true;
      wake();
    });
    signal.addEventListener('abort', () => wake());

    for (let took = 0; !signal.aborted;) {
      const pause =
        watched && !this.failure ? THOROUGH_EVERY : Math.max(this.#options.interval ?? 1000, SHORTEST_INTERVAL, took);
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
      this.#options.failed?.(error);
    }
  }
}
