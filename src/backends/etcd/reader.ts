import { MiB } from '../../base/units.js';
import { InvalidKeyError, TooLargeError } from '../../store/errors.js';
import type { Call, Entry, Listing, Scan } from '../../store/store.js';
import { READ, type EtcdClient } from './client.js';
import { listLevel } from './level.js';
import { hasTextKey, keyOf, spanOf, toEntry } from './pairs.js';
import { despiteCompaction, range, readTree } from './ranges.js';

const LARGEST_SCAN = 16 * MiB;

/** Reads keys and listings. etcd refuses a whole range if a part of it is denied, so what it leaves out is absent. */
export class Reader {
  readonly #client: EtcdClient;

  constructor(client: EtcdClient) {
    this.#client = client;
  }

  async get(key: string, call: Call): Promise<Entry | undefined> {
    if (key === '') return undefined;
    const [pair] = (await range(this.#client, { key: Buffer.from(key) }, call)).pairs;
    if (pair && !pair.key.equals(Buffer.from(key))) throw this.#client.unintelligible(READ);
    if (!pair) assertReaches(key);
    return pair && toEntry(pair);
  }

  async list(dir: string, call: Call): Promise<Listing> {
    const listing = await despiteCompaction(() => listLevel(this.#client, dir, call), call);
    if (listing.names.length === 0) assertReaches(dir);
    return listing;
  }

  async hasChildren(dir: string, call: Call): Promise<boolean> {
    return (await range(this.#client, { ...spanOf(dir), keys_only: true, limit: 1 }, call)).pairs.length > 0;
  }

  async scan(dir: string, what: 'names' | 'values', call: Call): Promise<Scan | undefined> {
    const values = what === 'values';
    try {
      const read = (): ReturnType<typeof readTree> =>
        readTree(this.#client, dir, { values, maxBytes: LARGEST_SCAN }, call);
      const { pairs } = await despiteCompaction(read, call);
      // Such a name may stand for several keys, and only asking for it tells what it leads to.
      if (!pairs.every(hasTextKey) || (pairs.length === 0 && dir.includes('\uFFFD'))) return undefined;
      return new Map(pairs.map((pair) => [keyOf(pair), values ? toEntry(pair) : undefined]));
    } catch (error) {
      if (error instanceof TooLargeError) return undefined;
      throw error;
    }
  }
}

/** Bytes that are not UTF-8 are listed as U+FFFD, so a key may be there although that name finds nothing. */
function assertReaches(name: string): void {
  if (name.includes('\uFFFD'))
    throw new InvalidKeyError('the key holds bytes that are not UTF-8. Use etcdctl to read or remove it');
}
