import { MiB } from '../../../base/units.js';
import type { Call } from '../../../store/store.js';
import type { ConsulClient, Operation, Sending } from '../client.js';
import { listLevel, type Level } from '../level.js';
import type { Pair } from '../pairs.js';
import { runTransaction } from '../transactions.js';

/** A tree whose JSON is larger is walked, which needs less memory at once. */
const LARGEST = 16 * MiB;
const SENDING: Sending = { repeatable: true, compressed: true, maxBytes: LARGEST };

/** What one request found, and the Raft index of the last change among it. */
export interface Found<T> {
  items: T[];
  index: number;
}

/** The requests that read a directory, or parts of it. A prefix is relative to it, and need not end at a slash. */
export class Subtree {
  readonly dir: string;
  readonly #client: ConsulClient;
  readonly #warnOfFilter: (dir: string) => void;

  constructor(client: ConsulClient, dir: string, warnOfFilter: (dir: string) => void) {
    this.dir = dir;
    this.#client = client;
    this.#warnOfFilter = warnOfFilter;
  }

  /** `notBefore`: under `--consistency stale`, an answer from before that index is asked for again from the leader. */
  async pairs(notBefore: number, call: Call): Promise<Found<Pair>> {
    const found = await this.#all<Pair>('get', SENDING, call);
    const mayLag = found.index < notBefore && this.#client.readsStale;
    return mayLag ? this.#all('get', { ...SENDING, mode: 'default' }, call) : found;
  }

  keys(call: Call): Promise<Found<string>> {
    return this.#all('keys', SENDING, call);
  }

  level(prefix: string, call: Call): Promise<Level> {
    return listLevel(this.#client, this.dir + prefix, SENDING, call);
  }

  /** Reads at one moment all below `prefixes`, and `keys`. It gives nothing if one of those keys is gone. */
  async parts(prefixes: readonly string[], keys: readonly string[], call: Call): Promise<Pair[] | undefined> {
    const operations = [
      ...prefixes.map((prefix): Operation => ({ Verb: 'get-tree', Key: this.dir + prefix })),
      ...keys.map((key): Operation => ({ Verb: 'get', Key: this.dir + key })),
    ];
    // A transaction tells no index, so nothing would show that a follower's answer is old.
    const sending: Sending = this.#client.readsStale ? { ...SENDING, mode: 'default' } : SENDING;
    const { pairs, failed } = await runTransaction(this.#client, operations, sending, call);
    return failed.size > 0 ? undefined : pairs;
  }

  async #all<T>(verb: 'get' | 'keys', sending: Sending, call: Call): Promise<Found<T>> {
    const parameters = { key: this.dir, ...(verb === 'get' && { recurse: true }) };
    const answer = await this.#client.request<T[]>(
      (api, common) => api.kv[verb]({ ...common, ...parameters }),
      sending,
      call,
    );
    const { body: items = [], index, filtered } = answer;
    if (index === undefined || !Array.isArray(items)) throw this.#client.unintelligible(sending);
    if (filtered) this.#warnOfFilter(this.dir);
    return { items, index: Number(index) };
  }
}
