import { TooLargeError } from '../../store/errors.js';
import type { Call, Entry } from '../../store/store.js';
import type { ConsulClient, Operation } from './client.js';
import { RestrictedError } from './errors.js';
import { IMPOSSIBLE_INDEX, toEntry } from './pairs.js';
import { MOST_OPERATIONS, READ, runTransaction } from './transactions.js';

type Known = ReadonlyMap<string, Entry | undefined>;

/** An agent that has refused a transaction is not asked again for this long, in ms. */
const RESTRICTED_FOR = 60_000;

/** Reads keys in batches where the agent allows it. What it does not is left out, for the caller to read key by key. */
export function batchReader(client: ConsulClient): (known: Known, call: Call) => Promise<Map<string, Entry>> {
  let restrictedUntil = 0;
  return async (known, call) => {
    const found = new Map<string, Entry>();
    if (performance.now() < restrictedUntil) return found;
    try {
      await readInto(found, client, known, call);
    } catch (error) {
      if (error instanceof RestrictedError) restrictedUntil = performance.now() + RESTRICTED_FOR;
      else if (!(error instanceof TooLargeError)) throw error;
    }
    // Other batches may still be under way.
    return new Map(found);
  };
}

/** Reads 64 keys a request. Those that the caller has are only compared by index, so their values are not sent again. */
async function readInto(found: Map<string, Entry>, client: ConsulClient, known: Known, call: Call): Promise<void> {
  const held = [...known].filter((pair): pair is [string, Entry] => pair[1] !== undefined);

  await inBatches(held, MOST_OPERATIONS - 1, async (batch) => {
    const checks = batch.map(([Key, { version }]): Operation => ({ Verb: 'check-index', Key, Index: Number(version) }));
    // One check that must fail keeps Consul from describing all the keys that passed.
    const { failed } = await runTransaction(
      client,
      [...checks, { ...(checks[0] as Operation), Index: IMPOSSIBLE_INDEX }],
      READ,
      call,
    );
    batch.forEach(([key, entry], index) => failed.has(checks.length) && !failed.has(index) && found.set(key, entry));
  });

  const read = async (keys: string[]): Promise<void> => {
    const { pairs, failed } = await runTransaction(
      client,
      keys.map((Key) => ({ Verb: 'get', Key })),
      READ,
      call,
    );
    for (const pair of pairs) found.set(pair.Key, toEntry(pair));
    // One missing key fails them all.
    if (failed.size > 0 && failed.size < keys.length) await read(keys.filter((_, index) => !failed.has(index)));
  };
  await inBatches(
    [...known.keys()].filter((key) => !found.has(key)),
    MOST_OPERATIONS,
    read,
  );
}

async function inBatches<T>(items: T[], size: number, work: (batch: T[]) => Promise<void>): Promise<void> {
  await Promise.all(
    Array.from({ length: Math.ceil(items.length / size) }, (_, i) => work(items.slice(i * size, (i + 1) * size))),
  );
}
