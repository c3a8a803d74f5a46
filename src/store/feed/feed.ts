import { callWithin } from '../call.js';
import { DeniedError, UnauthenticatedError } from '../errors.js';
import type { Image, KvStore, Tracker, WatchEvent } from '../store.js';
import { createMeter } from './cost.js';
import { LONGEST_PAUSE, Pace } from './pace.js';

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

/** A watch does not see a change of policy, so the tree is checked this often, in ms, whatever it says. */
export const CHECK_EVERY = 60_000;

/**
 * A store's changes, for all who follow them: one watch, and one image of the tree that is brought up to date on
 * demand, at a bounded cost.
 */
export class Feed {
  /** The latest view, however old. */
  view: View | undefined;
  /** Whoever follows the tree waits for its turn, and counts the requests that it makes by itself. */
  readonly pace = new Pace();

  readonly #store: KvStore;
  readonly #timeout: number;
  readonly #tracker: Tracker | undefined;
  readonly #listeners = new Set<(event: WatchEvent) => void>();
  #stopWatching: (() => void) | undefined;
  #latest: WatchEvent | undefined;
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
    return view.at < this.pace.changedAt && (reported === undefined || reported !== view.image.stamp);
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
    const isCheck = check || !isChanged || at - this.#checkedAt > CHECK_EVERY - LONGEST_PAUSE;
    const meter = createMeter();
    try {
      const reason = { isChanged, isCheck, reported: this.#reported };
      const image = await this.#tracker?.(reason, { ...callWithin(this.#timeout), meter });
      if (isCheck) this.#checkedAt = at;
      return (this.view = image && { image, at });
    } finally {
      if (!isFirst) this.pace.spend(meter);
    }
  }

  #observe(event: WatchEvent): void {
    this.#latest = event;
    // What the credentials showed must not confirm anything once they are refused.
    if (event.error instanceof UnauthenticatedError || event.error instanceof DeniedError) this.view = undefined;
    if ('changed' in event && event.changed) this.pace.changed();
    for (const listener of this.#listeners) listener(event);
  }
}
