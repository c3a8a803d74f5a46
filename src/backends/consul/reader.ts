import { createHash } from 'node:crypto';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { KiB, MiB } from '../../base/units.js';
import { DeniedError, InvalidKeyError, orDenial, TooLargeError } from '../../store/errors.js';
import { namesIn } from '../../store/keys.js';
import type { Call, Entry, Listing, Scan } from '../../store/store.js';
import type { ConsulClient } from './client.js';
import { RestrictedError } from './errors.js';
import { listLevel } from './level.js';
import { IMPOSSIBLE_INDEX, PROBE_KEY, toEntry, type Pair } from './pairs.js';
import { byUrlOrElse } from './reach.js';
import { READ, runTransaction } from './transactions.js';

const LARGEST_SCAN = 16 * MiB;
/** A reply that is longer holds at least one key. */
const LONGEST_EMPTY_REPLY = 64 * KiB;
const MOST_WARNINGS = 100;

/** Reads keys and listings. Consul leaves out what the token may not read, and that must never pass for absence. */
export class Reader {
  readonly #client: ConsulClient;
  readonly #log: Log;
  readonly #warned = new Set<string>();

  constructor(client: ConsulClient, log: Log) {
    this.#client = client;
    this.#log = log;
  }

  async get(key: string, call: Call): Promise<Entry | undefined> {
    if (key === '') return undefined;
    const pair = await byUrlOrElse(
      key,
      () => this.#getByUrl(key, call),
      () => this.#getByTransaction(key, call),
    );
    // Consul lists bytes that are not UTF-8 as U+FFFD, so such a key may be there although this name does not reach it.
    if (!pair && key.includes('\uFFFD'))
      throw new InvalidKeyError('the key holds bytes that are not UTF-8, which kvfs cannot send to Consul');
    return pair && toEntry(pair);
  }

  async list(dir: string, call: Call): Promise<Listing> {
    const { filtered, ...listing } = await this.#visible(dir, call);
    // Consul lists a denied prefix as an empty one. Where it does not say so, reading a key there tells them apart.
    if (listing.names.length === 0 && (filtered || !(await this.mayRead(dir, call)))) throw this.#denied(dir);
    if (filtered) this.warnOfFilter(dir);
    return listing;
  }

  async hasChildren(dir: string, call: Call): Promise<boolean> {
    const listing = await orDenial(this.#visible(dir, call));
    if (listing instanceof DeniedError) return this.#hasReadableKeys(dir, listing, call);
    if (listing.names.length === 0 && listing.filtered) throw this.#denied(dir);
    return listing.names.length > 0;
  }

  /** Reading one key costs the same in any tree. */
  async mayRead(dir: string, call: Call): Promise<boolean> {
    return !((await orDenial(this.get(dir || PROBE_KEY, call))) instanceof DeniedError);
  }

  scan(dir: string, what: 'names' | 'values', call: Call): Promise<Scan | undefined> {
    const byUrl = async (): Promise<Scan | undefined> => {
      const { body = [], filtered } = await this.#client.request<(string | Pair)[]>(
        (api, common) =>
          what === 'names' ? api.kv.keys({ ...common, key: dir }) : api.kv.get({ ...common, key: dir, recurse: true }),
        { ...READ, maxBytes: LARGEST_SCAN },
        call,
      );
      if (filtered) this.warnOfFilter(dir);
      // Such a name may stand for several keys, so only asking for it tells whose value it has.
      const isAmbiguous = (item: string | Pair): boolean => typeof item !== 'string' && item.Key.includes('\uFFFD');
      if (body.length === 0 || body.some(isAmbiguous)) return undefined;
      return new Map(body.map((item) => (typeof item === 'string' ? [item, undefined] : [item.Key, toEntry(item)])));
    };
    return byUrlOrElse(dir, byUrl, () => Promise.resolve(undefined)).catch((error: unknown) => {
      if (error instanceof TooLargeError) return undefined;
      throw error;
    });
  }

  async #getByUrl(key: string, call: Call): Promise<Pair | undefined> {
    const { body, index } = await this.#client.request<Pair[]>(
      (api, common) => api.kv.get({ ...common, key }),
      READ,
      call,
    );
    // A gateway that tidies paths would answer with another key's value.
    if (index === undefined || (body !== undefined && body?.[0]?.Key !== key)) throw this.#client.unintelligible(READ);
    return body?.[0];
  }

  async #getByTransaction(Key: string, call: Call): Promise<Pair | undefined> {
    const { pairs, failed } = await runTransaction(this.#client, [{ Verb: 'get', Key }], READ, call);
    // `get` drops a result that the token may not read, and calls a key missing without asking the ACLs. A check asks.
    if (failed.size > 0)
      await runTransaction(this.#client, [{ Verb: 'check-index', Key, Index: IMPOSSIBLE_INDEX }], READ, call);
    else if (pairs.length === 0) throw this.#denied(Key);
    return pairs[0];
  }

  #visible(dir: string, call: Call): Promise<Listing & { filtered: boolean }> {
    return byUrlOrElse(
      dir,
      async () => {
        const level = await orDenial(listLevel(this.#client, dir, READ, call));
        // Without that setting Consul filters a listing, and never refuses it.
        if (level instanceof DeniedError)
          throw new DeniedError(
            `${this.#client.label} denies permission to list ${dir === '' ? 'the root' : quote(dir)}. With ` +
              `enable_key_list_policy, the token's key_prefix rule needs policy = "list" or "write".`,
          );
        const { keys, version, filtered } = level;
        return { names: keys.map((key) => key.slice(dir.length)), version, filtered };
      },
      async () => {
        const { pairs, filtered } = await runTransaction(this.#client, [{ Verb: 'get-tree', Key: dir }], READ, call);
        const keys = pairs.map(({ Key }) => Key);
        // A transaction has no index of its own.
        const state = JSON.stringify([keys, pairs.map(({ ModifyIndex }) => ModifyIndex)]);
        return { names: namesIn(dir, keys), version: createHash('sha256').update(state).digest('hex'), filtered };
      },
    );
  }

  /** A token that may read but not list still has to tell a directory from a missing name, to reach the keys it knows. */
  async #hasReadableKeys(dir: string, denial: DeniedError, call: Call): Promise<boolean> {
    if (dir === '') throw denial;
    try {
      const sending = { ...READ, maxBytes: LONGEST_EMPTY_REPLY };
      const { pairs, filtered } = await runTransaction(this.#client, [{ Verb: 'get-tree', Key: dir }], sending, call);
      if (pairs.length === 0 && filtered) throw this.#denied(dir);
      return pairs.length > 0;
    } catch (error) {
      if (error instanceof TooLargeError) return true;
      throw error instanceof RestrictedError ? denial : error;
    }
  }

  warnOfFilter(dir: string): void {
    if (this.#warned.has(dir) || this.#warned.size === MOST_WARNINGS) return;
    this.#warned.add(dir);
    this.#log.warn('Consul leaves out keys that the token may not read', { below: dir || '/' });
  }

  #denied(key: string): DeniedError {
    const place = key === '' ? 'any key' : quote(key);
    return new DeniedError(
      `${this.#client.label} denies permission to read ${place}. Give a token that may, with --token-file or CONSUL_HTTP_TOKEN.`,
    );
  }
}
