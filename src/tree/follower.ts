import pLimit from 'p-limit';
import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { jittered } from '../store/feed/budget.js';
import { CHECK_EVERY, Feed } from '../store/feed/feed.js';
import type { KvStore, WatchEvent } from '../store/store.js';
import { isRefusal } from './failures.js';
import type { Folder } from './folder.js';
import { TreeReader } from './reader.js';
import { changedPaths } from './snapshot.js';

export interface FollowOptions {
  timeout: number;
  /** How often a store without a watch is read, in ms. Without it, that takes as long as a bounded rate needs. */
  interval?: number;
  values: boolean;
  log: Log;
  /** The store's changes, where others follow them too. */
  feed?: Feed;
  /** Gives the files that an earlier run left, if any. */
  earlier?: () => Folder | undefined;
  /** Gets the first snapshot, and each that differs. If it throws, the same change is offered again. */
  apply: (root: Folder, changed: string[], isFirst: boolean) => Promise<void> | void;
  /** Hears that the snapshot is known to be current. */
  confirmed?: () => void;
  /** Hears of each failed attempt of `follow`. */
  failed?: (error: unknown) => void;
}

/** In ms. The pause after a failed attempt doubles up to `afterFailure`. */
const INTERVAL = { usual: 1000, shortest: 250, afterFailure: 4000 };

/** Keeps a snapshot of a store's whole tree up to date. */
export class Follower {
  /** Why the latest attempt failed, while the snapshot is out of date. */
  failure: unknown;

  readonly #options: FollowOptions;
  readonly #feed: Feed;
  readonly #reader: TreeReader;
  /** The keys and directories that cannot be read, and why. */
  readonly #skipped = new Map<string, { error: Error; isKept: boolean }>();
  readonly #inTurn = pLimit(1);
  #root: Folder | undefined;
  #stamp: string | undefined;
  #thoroughAt = performance.now() + jittered(CHECK_EVERY);
  #failures = 0;

  constructor(store: KvStore, options: FollowOptions) {
    this.#options = options;
    this.#feed = options.feed ?? new Feed(store, options);
    this.#reader = new TreeReader(store, this.#feed, options.interval === undefined, options.log);
  }

  /** The names that the snapshot lacks, or has an old copy of, although the token is not refused them. */
  get failing(): string[] {
    return [...this.#skipped].filter(([, { error }]) => !isRefusal(error)).map(([key]) => key);
  }

  /** Those, and the names that are refused now and keep an old copy. */
  get outdated(): string[] {
    return [...this.#skipped].filter(([, { error, isKept }]) => isKept || !isRefusal(error)).map(([key]) => key);
  }

  update(progress?: (files: number) => void): Promise<void> {
    return this.#inTurn(() => this.#update(progress));
  }

  /** Takes in what the store has now, ahead of the watch. A failure is left for `follow` to report. */
  async catchUp(): Promise<void> {
    this.#thoroughAt = 0;
    if (!this.failure) await this.update().catch(() => {});
  }

  async #update(progress?: (files: number) => void): Promise<void> {
    const { timeout, values, log, apply } = this.#options;
    const thorough = performance.now() >= this.#thoroughAt;
    if (thorough) this.#thoroughAt = performance.now() + jittered(CHECK_EVERY);
    const recovered = new Set(this.#skipped.keys());
    const skipped = (key: string, error: Error, isKept: boolean): void => {
      const message = isKept ? 'cannot read a key, and keeping its last good copy' : 'left out a key';
      if (!this.#skipped.has(key)) log.warn(message, { key, cause: describeError(error) });
      this.#skipped.set(key, { error, isKept });
      recovered.delete(key);
    };
    const earlier = this.#root ? undefined : this.#options.earlier?.();
    const { root, stamp } = await this.#reader.read(this.#root, {
      timeout,
      values,
      thorough,
      earlier,
      skipped,
      progress,
    });
    // Any other pass leaves out the folders that have not moved, so its silence about a key says nothing.
    for (const key of thorough || !this.#feed.canWatch ? recovered : []) {
      this.#skipped.delete(key);
      log.info('a key no longer fails', { key });
    }
    const changed = changedPaths(this.#root, root);
    if (changed.length > 0 || !this.#root) await apply(root, changed, !this.#root);
    this.#root = root;
    this.#stamp = stamp;
    if (this.failure) log.info('up to date again');
    [this.failure, this.#failures] = [undefined, 0];
    this.#options.confirmed?.();
  }

  /** Updates until `signal` is aborted. It never rejects. */
  async follow(signal: AbortSignal): Promise<void> {
    let isDue = !this.#root;
    let isUpdating = false;
    let watched = false;
    let wake = (): void => {};
    const stopWatching = this.#feed.watch((event) => {
      const wasWatched = watched;
      watched = event.error === undefined;
      if (this.#isNews(event, wasWatched, isUpdating)) isDue = true;
      else if (watched && !isDue && !isUpdating && !this.failure) this.#options.confirmed?.();
      if (isDue || watched !== wasWatched) wake();
    });
    signal.addEventListener('abort', () => wake());

    for (let took = 0; !signal.aborted;) {
      if (!isDue) {
        let timer: NodeJS.Timeout | undefined;
        const pause = this.#pause(watched, took);
        const isTime = await new Promise<boolean>((resolve) => {
          wake = () => resolve(false);
          timer = setTimeout(resolve, pause, true);
        });
        clearTimeout(timer);
        if (!isTime) continue;
      }
      await this.#feed.pace.turn(signal);
      [isDue, isUpdating] = [false, true];
      const startedAt = performance.now();
      if (!signal.aborted) await this.#tryUpdate(signal);
      isUpdating = false;
      took = performance.now() - startedAt;
    }
    stopWatching();
  }

  #isNews(event: WatchEvent, wasWatched: boolean, isUpdating: boolean): boolean {
    if (!('changed' in event)) return wasWatched;
    const isAtHand = event.version !== undefined && event.version === this.#stamp && !isUpdating;
    return (event.changed && !isAtHand) || (!wasWatched && this.failure !== undefined);
  }

  #pause(watched: boolean, took: number): number {
    const interval = Math.max(this.#options.interval ?? INTERVAL.usual, INTERVAL.shortest);
    if (this.failure) return jittered(Math.min(INTERVAL.afterFailure, interval * 2 ** (this.#failures - 1)));
    if (watched) return Math.max(0, this.#thoroughAt - performance.now()) + 1;
    return Math.max(this.#options.interval === undefined ? interval - took : interval, took);
  }

  async #tryUpdate(signal: AbortSignal): Promise<void> {
    const { log } = this.#options;
    try {
      await this.update();
    } catch (error) {
      if (!this.failure && !signal.aborted)
        log.warn('cannot get up to date, and will keep trying', { cause: describeError(error) });
      this.failure = error;
      this.#failures++;
      this.#options.failed?.(error);
    }
  }
}
