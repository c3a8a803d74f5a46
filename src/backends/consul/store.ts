import { quote } from '../../base/quote.js';
import { MiB } from '../../base/units.js';
import { fresh } from '../../store/call.js';
import {
  ConflictError,
  DeniedError,
  InvalidKeyError,
  orDenial,
  RejectedError,
  TooLargeError,
} from '../../store/errors.js';
import { namesIn, parentOf } from '../../store/keys.js';
import type { Call, Entry, KvStore, Listing, Scan, Write } from '../../store/store.js';
import { ConsulClient } from './client.js';
import { fitsInUrl, IMPOSSIBLE_INDEX, toEntry, type Pair } from './pairs.js';
import type { ConsulOptions } from './settings.js';
import { fitsInTransaction, getMany, runTransaction, transact } from './transactions.js';
import { watchTree } from './watch.js';

const READ = { repeatable: true };
const LARGEST_SCAN = 16 * MiB;
/** Consul cannot be asked about the empty key, so this one stands in for the root. It is only ever read. */
const ROOT_PROBE = '.kvfs';

export function createConsulStore(options: ConsulOptions = {}): KvStore {
  const client = new ConsulClient(options);
  let acls = { enforced: true, knownUntil: 0 };

  /** Some printable characters are newer than Consul's Unicode tables, and only its 400 tells. */
  async function byUrlOrElse<T>(key: string, byUrl: () => Promise<T>, byTransaction: () => Promise<T>): Promise<T> {
    if (!fitsInUrl(key)) return byTransaction();
    return byUrl().catch((error: unknown) => {
      if (error instanceof RejectedError && /[^ -~]/.test(key)) return byTransaction();
      throw error;
    });
  }

  async function get(key: string, call: Call): Promise<Entry | undefined> {
    if (key === '') return undefined;
    const pair = await byUrlOrElse(
      key,
      async () => {
        const { body, index } = await client.request<Pair[]>(
          (api, common) => api.kv.get({ ...common, key }),
          READ,
          call,
        );
        if (index === undefined) throw client.notConsul();
        return body?.[0];
      },
      async () => {
        const { pairs, failed } = await runTransaction(client, [{ Verb: 'get', Key: key }], call, true);
        // A transaction drops the results that the token may not read.
        if (pairs.length === 0 && failed.size === 0) throw denied(key);
        return pairs[0];
      },
    );
    // Consul lists bytes that are not UTF-8 as U+FFFD, so such a key may be there although this name does not reach it.
    if (!pair && key.includes('\uFFFD'))
      throw new InvalidKeyError('the key holds bytes that are not UTF-8, which kvfs cannot send to Consul');
    return pair && toEntry(pair);
  }

  function visible(dir: string, call: Call): Promise<Listing> {
    return byUrlOrElse<Listing>(
      dir,
      async () => {
        const { body = [], index } = await client.request<string[]>(
          (api, common) => api.kv.keys({ ...common, key: dir, separator: '/' }),
          READ,
          call,
        );
        if (index === undefined) throw client.notConsul();
        return { names: body.map((key) => key.slice(dir.length)), version: index };
      },
      async () => {
        const { pairs } = await runTransaction(client, [{ Verb: 'get-tree', Key: dir }], call, true);
        return {
          names: namesIn(
            dir,
            pairs.map(({ Key }) => Key),
          ),
        };
      },
    );
  }

  async function list(dir: string, call: Call): Promise<Listing> {
    const listing = await visible(dir, call);
    // Consul lists a denied prefix as an empty one. Reading a key there tells them apart.
    if (listing.names.length === 0 && (await orDenial(get(dir || ROOT_PROBE, call))) instanceof DeniedError)
      throw denied(dir);
    return listing;
  }

  async function put(key: string, write: Write, call: Call): Promise<Entry> {
    assertAddressable(key);
    // Only a transaction tells the new index.
    const step = { ...write, key };
    if (fitsInTransaction([step]) || !fitsInUrl(key)) return (await transact(client, [step], call))[0] as Entry;

    const { value, flags, expected } = write;
    const parameters = { key, value, flags: flags ?? '0', cas: expected ?? '0' };
    const { body } = await client.request<boolean>(
      (api, common) => api.kv.set({ ...common, ...parameters }),
      { repeatable: false },
      call,
    );
    if (body !== true) throw new ConflictError();
    // The write stands even if it cannot be read back. With a version that matches nothing, the next one reads first.
    const stored = await get(key, fresh(call)).catch(() => undefined);
    return stored?.value.equals(value) ? stored : { value, flags, version: String(IMPOSSIBLE_INDEX), expiresAt: 0 };
  }

  async function check(dir: string, call: Call): Promise<void> {
    // Reading one key costs the same in any tree. Listing does not, and is needed only by a token for part of it.
    if ((await orDenial(get(dir || ROOT_PROBE, call))) instanceof DeniedError) await list(dir, call);
  }

  async function checkWrite(key: string, call: Call): Promise<void> {
    assertAddressable(key);
    // The probe below costs an entry in Consul's Raft log, so it is skipped where nothing can be denied.
    if (performance.now() > acls.knownUntil)
      acls = { enforced: await client.enforcesAcls(call), knownUntil: performance.now() + 60_000 };
    if (acls.enforced) await runTransaction(client, [{ Verb: 'cas', Key: key, Index: IMPOSSIBLE_INDEX }], call, true);
  }

  async function scan(dir: string, what: 'names' | 'values', call: Call): Promise<Scan | undefined> {
    if (!fitsInUrl(dir)) return undefined;
    try {
      const { body = [] } = await client.request<(string | Pair)[]>(
        (api, common) =>
          what === 'names' ? api.kv.keys({ ...common, key: dir }) : api.kv.get({ ...common, key: dir, recurse: true }),
        { ...READ, maxBytes: LARGEST_SCAN },
        call,
      );
      // Such a name may stand for several keys, so only asking for it tells whose value it has.
      const isAmbiguous = (item: string | Pair): boolean => typeof item !== 'string' && item.Key.includes('\uFFFD');
      if (body.length === 0 || body.some(isAmbiguous)) return undefined;
      return new Map(body.map((item) => (typeof item === 'string' ? [item, undefined] : [item.Key, toEntry(item)])));
    } catch (error) {
      if (error instanceof TooLargeError) return undefined;
      throw error;
    }
  }

  function denied(key: string): DeniedError {
    const place = key === '' ? 'any key' : quote(key);
    return new DeniedError(
      `${client.label} denies permission to read ${place}. Give a token that may, with --token-file or CONSUL_HTTP_TOKEN.`,
    );
  }

  return {
    get,
    list,
    put,
    delete: async (key, expected, call) => void (await transact(client, [{ key, expected }], call)),
    check,
    checkWrite,
    hasChildren: async (dir, call) => (await visible(dir, call)).names.length > 0,
    transact: (steps, call) => transact(client, steps, call),
    watch(dir, listener) {
      let reachable = dir;
      while (!fitsInUrl(reachable)) reachable = parentOf(reachable);
      // A stale read can lag behind the watch, which then cannot vouch for it.
      return watchTree(client, reachable, options.consistency !== 'stale', listener);
    },
    getMany: (known, call) => getMany(client, known, call),
    scan,
    close: () => Promise.resolve(client.close()),
  };
}

function assertAddressable(key: string): void {
  if (key === '') throw new InvalidKeyError('Consul has no empty key');
}
