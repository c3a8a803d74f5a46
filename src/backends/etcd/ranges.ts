import { MiB } from '../../base/units.js';
import { TooLargeError } from '../../store/errors.js';
import { retry } from '../../store/retry.js';
import type { Call } from '../../store/store.js';
import { RANGE, type Pair, type Query } from './api.js';
import { READ, type EtcdClient } from './client.js';
import { CompactedError } from './errors.js';
import { pastKey, spanOf } from './pairs.js';

export interface Range {
  pairs: Pair[];
  more: boolean;
  count: number;
  /** The moment that it shows. */
  revision: string;
}

export interface Extent {
  values: boolean;
  maxBytes: number;
  revision?: string;
}

/** etcd builds a whole reply in memory, and limits it only by keys. So pages start small, and then aim at `bytes`. */
const PAGE = { firstValues: 128, most: 8192, bytes: 4 * MiB };
/** About what a key costs in memory, besides its bytes. */
const PAIR_WEIGHT = 80;

export async function range(client: EtcdClient, query: Query, call: Call, maxBytes?: number): Promise<Range> {
  const { kvs: pairs, more, count, header } = await client.request(RANGE, query, { ...READ, maxBytes }, call);
  if (more && pairs.length === 0) throw client.unintelligible(READ);
  return { pairs, more, count: Number(count), revision: query.revision ?? header.revision };
}

/** Starts a reading of several pages again if its revision is compacted meanwhile. */
export function despiteCompaction<T>(read: () => Promise<T>, call: Call): Promise<T> {
  return retry(read, { first: 5, longest: 250, when: (error) => error instanceof CompactedError }, call);
}

/** Reads all below `dir` at one revision. Throws `TooLargeError` once that is known to pass `maxBytes`. */
export async function readTree(client: EtcdClient, dir: string, extent: Extent, call: Call): Promise<Range> {
  const { values, maxBytes } = extent;
  const query: Query = { ...spanOf(dir), keys_only: !values, revision: extent.revision };
  const pages: Pair[][] = [];
  let bytes = 0;
  for (let limit = values ? PAGE.firstValues : PAGE.most / 4; ;) {
    const { pairs, more, count, revision } = await range(client, { ...query, limit }, call, maxBytes - bytes);
    pages.push(pairs);
    if (!more) {
      const all = pages.flat();
      return { pairs: all, more, count: all.length, revision };
    }
    const weight = weightOf(pairs);
    bytes += weight;
    if (bytes + (count - pairs.length) * PAIR_WEIGHT > maxBytes) throw new TooLargeError('the tree is too large');
    limit = Math.min(PAGE.most, Math.ceil((pairs.length * PAGE.bytes) / weight));
    Object.assign(query, { revision, key: pastKey((pairs.at(-1) as Pair).key) });
  }
}

export function weightOf(pairs: Iterable<Pair>): number {
  let weight = 0;
  for (const { key, value } of pairs) weight += PAIR_WEIGHT + key.length + value.length;
  return weight;
}
