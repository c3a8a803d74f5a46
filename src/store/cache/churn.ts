import { setTimeout as sleep } from 'node:timers/promises';
import { callWithin } from '../call.js';
import type { Feed, View } from '../feed/feed.js';
import type { KvStore } from '../store.js';

/** This many answers asked for again, after this many changes, within so many ms, cost more than following the tree. */
const CHURN = { answers: 24, changes: 3, within: 5000 };
/** The tree is followed until nobody has needed its view for this long, in ms. */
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
  #counted = { since: -Infinity, answers: 0, changes: 0 };
  #neededAt = -Infinity;
  #isFollowing = false;
  #restsUntil = 0;
  #isBusy = false;

  constructor(store: KvStore, feed: Feed) {
    this.#store = store;
    this.#feed = feed;
  }

  changed(): void {
    this.#counted.changes++;
    this.#isFollowing &&= performance.now() - this.#neededAt < IDLE;
    if (this.#isFollowing) void this.#follow();
  }

  /** The view to confirm a doubted answer with. `isFresh` judges a time as it does that of an answer. */
  viewFor(isFresh: (at: number) => boolean): View | undefined {
    const now = (this.#neededAt = performance.now());
    if (now - this.#counted.since > CHURN.within) this.#counted = { since: now, answers: 0, changes: 0 };
    const isChurn = ++this.#counted.answers >= CHURN.answers && this.#counted.changes >= CHURN.changes;
    if (isChurn && !this.#isFollowing && now > this.#restsUntil) {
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
      this.#rest(CHURN.within);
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
