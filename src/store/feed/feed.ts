import { setTimeout as sleep } from 'node:timers/promises';
import { callWithin } from '../call.js';
import { DeniedError, UnauthenticatedError } from '../errors.js';
import type { Image, KvStore, Meter, Tracker, WatchEvent } from '../store.js';
import { Budget } from './budget.js';
import { costOf, createMeter } from './cost.js';

export interface FeedOptions {
  /** For one reading of the tree, in ms. */
  timeout: number;
  /** False keeps versions only. */
  values: boolean;
}

/** The whole tree at one moment. */
export interface View {
  readonly image: Image;
  /** The moment is no earlier than this, on the clock of `performance.now()`. */
  readonly at: number;
}

/** In ms: the quiet that ends a burst of changes, to which as much again is added at random, and the longest wait for it. */
const QUIET = { shortest: 12, longest: 250 };
const PACE = { burst: 2000, longestWait: 10_000 };
/** A watch does not see a change of policy, so the tree is checked this often, in ms, whatever it says. */
export const CHECK_EVERY = 60_000;

/**
 * A store's changes, for all who follow them: one watch, and one image of the tree that is brought up to date on
 * demand, at a bounded cost.
 */
export class Feed {
  /** The latest view, however old. */
  view: View | undefined;

  readonly #store: KvStore;
  readonly #timeout: number;
  readonly #tracker: Tracker | undefined;
  readonly #listeners = new Set<(event: WatchEvent) => void>();
  readonly #budget = new Budget(PACE.burst, PACE.longestWait);
  #stopWatching: (() => void) | undefined;
  #latest: WatchEvent | undefined;
  #changedAt = -Infinity;
  #checkedAt = -Infinity;
  #reading: Promise<View | undefined> | undefined;

  constructor(store: KvStore, { timeout, values }: FeedOptions) {
    this.#store = store;
    this.#timeout = timeout;
    this.#tracker = store.track?.('', values ? 'values' : 'versions');
  }

  get canWatch(): boolean {
    return this.#store.watch !== undefined;
  }

  get canView(): boolean {
    return this.#tracker !== undefined;
  }

  /** Whether the watch has reported a change that the view may lack. */
  get isBehind(): boolean {
    const { view } = this;
    if (!view) return true;
    const reported = this.#reported;
    return view.at < this.#changedAt && (reported === undefined || reported !== view.image.stamp);
  }

  get #reported(): string | undefined {
    return this.#latest && 'version' in this.#latest ? this.#latest.version : undefined;
  }

  /** Passes the watch's events on, until the returned function is called. */
  watch(listener: (event: WatchEvent) => void): () => void {
    this.#listeners.add(listener);
    // Whoever joins late cannot know what was reported before.
    if (this.#latest) listener('changed' in this.#latest ? { ...this.#latest, changed: true } : this.#latest);
    if (this.#listeners.size === 1) this.#stopWatching = this.#store.watch?.('', (event) => this.#observe(event));
    return () => {
      if (!this.#listeners.delete(listener) || this.#listeners.size > 0) return;
      this.#stopWatching?.();
      this.#latest = undefined;
    };
  }

  /** Waits until the last reading is paid for, and a burst of changes has ended. */
  async turn(signal?: AbortSignal): Promise<void> {
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal, ref: !!signal }).catch(() => {});
    if (this.#budget.wait > 0) return pause(this.#budget.wait + (Math.random() * QUIET.longest) / 2);
    const quiet = QUIET.shortest * (1 + Math.random());
    const until = performance.now() + QUIET.longest;
    const left = (): number => Math.min(this.#changedAt + quiet, until) - performance.now();
    while (left() > 0 && !signal?.aborted) await pause(left());
  }

  /** Counts requests that a follower had to make by itself. */
  spend(meter: Meter): void {
    this.#budget.spend(costOf(meter));
  }

  /** Gives a view that has every change reported so far, or nothing if the store cannot show the tree at once. */
  async read({ check = false } = {}): Promise<View | undefined> {
    const askedAt = performance.now();
    while (this.#reading) await this.#reading.catch(() => {});
    const { view } = this;
    const isVouchedFor = !check && this.#latest !== undefined && this.#latest.error === undefined && !this.isBehind;
    if (view && (view.at >= askedAt || isVouchedFor)) return view;
    return (this.#reading = this.#track(check).finally(() => (this.#reading = undefined)));
  }

  async #track(check: boolean): Promise<View | undefined> {
    const at = performance.now();
    const isFirst = this.#checkedAt === -Infinity;
    const isChanged = this.#latest !== undefined && this.#latest.error === undefined && this.isBehind;
    const isCheck = check || !isChanged || at - this.#checkedAt > CHECK_EVERY - PACE.longestWait;
    const meter = createMeter();
    try {
      const reason = { isChanged, isCheck, reported: this.#reported };
      const image = await this.#tracker?.(reason, { ...callWithin(this.#timeout), meter });
      if (isCheck) this.#checkedAt = at;
      return (this.view = image && { image, at });
    } finally {
      if (!isFirst) this.spend(meter);
    }
  }

  #observe(event: WatchEvent): void {
    this.#latest = event;
    // What the credentials showed must not confirm anything once they are refused.
    if (event.error instanceof UnauthenticatedError || event.error instanceof DeniedError) this.view = undefined;
    if ('changed' in event && event.changed) this.#changedAt = performance.now();
    for (const listener of this.#listeners) listener(event);
  }
}
