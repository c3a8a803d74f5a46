import { nameIn } from '../../store/keys.js';
import type { Call, Listing } from '../../store/store.js';
import type { Pair, Query } from './api.js';
import type { EtcdClient } from './client.js';
import { keyOf, pastDirectory, pastKey, spanOf } from './pairs.js';
import { range } from './ranges.js';

const PAGE = { fewest: 256, most: 4096 };

/**
 * Lists one level at one revision. etcd knows no directories, so a page that ends inside a subdirectory is followed by
 * one that starts after it.
 */
export async function listLevel(client: EtcdClient, dir: string, call: Call): Promise<Listing> {
  const query: Query = { ...spanOf(dir), keys_only: true };
  const names = new Set<string>();
  let unread: number | undefined;
  for (let limit = PAGE.fewest; ;) {
    const { pairs, more, count, revision } = await range(client, { ...query, limit }, call);
    for (const pair of pairs) names.add(nameIn(dir, keyOf(pair)));
    if (!more) return { names: [...names], version: revision };

    const last = (pairs.at(-1) as Pair).key;
    const slash = last.indexOf('/', Buffer.byteLength(dir));
    const next = slash === -1 ? pastKey(last) : pastDirectory(last.subarray(0, slash + 1));
    Object.assign(query, { revision, key: next });
    // Among large subdirectories a page shows one name, however long it is. Among files and small ones it pays to grow.
    const hasSkippedFew = unread !== undefined && unread - count < limit;
    limit = slash === -1 || hasSkippedFew ? Math.min(PAGE.most, 4 * limit) : PAGE.fewest;
    unread = count - pairs.length;
  }
}
