import type { Log } from '../base/log.js';
import { createMeter } from '../store/feed/cost.js';
import type { Feed } from '../store/feed/feed.js';
import { directoryIn } from '../store/feed/image.js';
import { Rota } from '../store/feed/rota.js';
import type { Entry, KvStore, Listing } from '../store/store.js';
import type { Folder } from './folder.js';
import { takeSnapshot, type SnapshotOptions, type Source } from './snapshot.js';

/** A snapshot, with the version that a watch gives for it, where that is known. */
export interface Reading {
  root: Folder;
  stamp: string | undefined;
}

/** The root's listing shows in every pass whether the store is there, and the token is good. */
const ROOT = 'list ';

/** Takes each snapshot in the cheapest way that the store allows: from the feed's image, by a rota, or by a walk. */
export class TreeReader {
  readonly #store: KvStore;
  readonly #feed: Feed;
  readonly #rota: Rota | undefined;

  /** `isPaced`: a store without a watch is polled at a bounded rate, instead of whole each time. */
  constructor(store: KvStore, feed: Feed, isPaced: boolean, log: Log) {
    this.#store = store;
    this.#feed = feed;
    this.#rota = isPaced && !feed.canWatch ? new Rota(log, ROOT) : undefined;
  }

  async read(previous: Folder | undefined, options: SnapshotOptions): Promise<Reading> {
    const store = this.#store;
    const take = (source: Source, more = {}): Promise<Folder> =>
      takeSnapshot(source, previous, { ...options, ...more, witness: store });
    const rota = this.#rota;
    if (rota) return { root: await rota.pass(() => take(inTurn(store, rota), { shallow: true })), stamp: undefined };

    const view = this.#feed.canView ? await this.#feed.read({ check: options.thorough }) : undefined;
    if (view) {
      const list: Source['list'] = (dir) => Promise.resolve(directoryIn(view.image, dir) ?? { names: [] });
      return { root: await take({ list, get: (key, call) => store.get(key, call) }), stamp: view.image.stamp };
    }

    const meter = createMeter();
    // A store without a watch reads its keys one by one, and no call may have to wait for many of them.
    const source: Source = this.#feed.canWatch ? store : { list: store.list.bind(store), get: store.get.bind(store) };
    const root = await take(source, { meter, shallow: true }).finally(() => {
      if (previous && this.#feed.canWatch) this.#feed.pace.spend(meter);
    });
    return { root, stamp: root.version };
  }
}

function inTurn(store: KvStore, rota: Rota): Source {
  const expiryOf = (entry: Entry | undefined): number => entry?.expiresAt ?? Infinity;
  const firstExpiry = ({ entries }: Listing): number => Math.min(...[...(entries?.values() ?? [])].map(expiryOf));
  return {
    get: (key, call) => rota.answer(`get ${key}`, call, (metered) => store.get(key, metered), expiryOf),
    list: (dir, call) => rota.answer(ROOT + dir, call, (metered) => store.list(dir, metered), firstExpiry),
  };
}
