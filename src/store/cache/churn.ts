import { setTimeout as sleep } from 'node:timers/promises';
import { callWithin } from '../call.js';
import type { Feed, View } from '../feed/feed.js';
import type { KvStore } from '../store.js';
import { Rate } from './rate.js';

/** Asking again costs more than following the tree once both come this often, per so many ms. */
const CHURN = { answers: { count: 24, within: 2000 }, changes: { count: 3, within: 5000 } };
/** The tree is followed until fewer answers have been in doubt for this long, in ms. */
const IDLE = 5000;
/** A view stands in for the store this long, in ms, after a change that it lacks. It is renewed after a third of that. */
const LAG = 2000;
/** A larger tree is not fetched for the sake of a few readers, and is not counted again for a while. */
const LARGEST = { keys: 20_000, recountAfter: 600_000 };
const COUNTING_TIMEOUT = 10_000;

/**
 * A watch says that something has changed, and not what. Beside a key that keeps changing, every read would have to ask
 * again. Once that happens, this has the feed keep a view of the tree, which confirms all that is unchanged at once.
 */
export class Churn {
  readonly #store: KvStore;
  readonly #feed: Feed;
  readonly #answers = new Rate(CHURN.answers);
  readonly #changes = new Rate(CHURN.changes);
  #neededAt = -Infinity;
  #isFollowing = false;
  #restsUntil = 0;
  #isBusy = false;

  constructor(store: KvStore, feed: Feed) {
    this.#store = store;
    this.#feed = feed;
  }

  changed(): void {
    this.#changes.add(performance.now());
    this.#isFollowing &&= performance.now() - this.#neededAt < IDLE;
    if (this.#isFollowing) void this.#follow();
  }

  /** The view to confirm a doubted answer with. `isFresh` judges a time as it does that of an answer. */
  viewFor(isFresh: (at: number) => boolean): View | undefined {
    const now = performance.now();
    this.#answers.add(now);
    const isNeeded = this.#answers.isReached(now);
    if (isNeeded) this.#neededAt = now;
    if (isNeeded && this.#changes.isReached(now) && !this.#isFollowing && now > this.#restsUntil) {
      this.#isFollowing = true;
      void this.#follow();
    }
    const { view } = this.#feed;
    return view && (isFresh(view.at) || (this.#isFollowing && now - view.at < LAG)) ? view : undefined;
  }

  stop(): void {
    this.#isFollowing = false;
    this.#restsUntil = Infinity;
  }

  async #follow(): Promise<void> {
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      if (!this.#feed.view && !(await this.#isSmall())) return this.#rest(LARGEST.recountAfter);
      while (this.#isFollowing && this.#feed.isBehind) {
        const age = performance.now() - (this.#feed.view?.at ?? -Infinity);
        await sleep(Math.max(0, LAG / 3 - age), undefined, { ref: false });
        await this.#feed.pace.turn();
        if (this.#isFollowing && !(await this.#feed.read())) this.#rest(LARGEST.recountAfter);
      }
    } catch {
      // Readers ask for themselves meanwhile, and get the error.
      this.#rest(IDLE);
    } finally {
      this.#isBusy = false;
    }
  }

  async #isSmall(): Promise<boolean> {
    const names = await this.#store.scan?.('', 'names', callWithin(COUNTING_TIMEOUT));
    return names !== undefined && names.size <= LARGEST.keys;
  }

  #rest(ms: number): void {
    this.#isFollowing = false;
    this.#restsUntil = Math.max(this.#restsUntil, performance.now() + ms);
  }
}
