import { MiB } from '../../base/units.js';
import { DeniedError, RejectedError, TooLargeError } from '../../store/errors.js';
import type { Call, Entry } from '../../store/store.js';
import type { Query } from './api.js';
import { READ, type EtcdClient } from './client.js';
import { toEntry } from './pairs.js';
import { MOST_OPERATIONS, runTransaction } from './transactions.js';

type Known = readonly [key: string, entry: Entry | undefined];

const SENDING = { ...READ, maxBytes: 32 * MiB };

/** Reads keys in transactions. A batch that etcd refuses is left out, for the caller to read key by key. */
export async function readMany(
  client: EtcdClient,
  known: ReadonlyMap<string, Entry | undefined>,
  call: Call,
): Promise<Map<string, Entry>> {
  const all = [...known].filter(([key]) => key !== '');
  const size = MOST_OPERATIONS / 2;
  const batches = Array.from({ length: Math.ceil(all.length / size) }, (_, i) => all.slice(i * size, (i + 1) * size));
  const found = await Promise.all(
    batches.map((batch) =>
      readBatch(client, batch, call).catch((error: unknown) => {
        if ([DeniedError, RejectedError, TooLargeError].some((kind) => error instanceof kind)) return [];
        throw error;
      }),
    ),
  );
  return new Map(found.flat());
}

async function readBatch(client: EtcdClient, batch: Known[], call: Call): Promise<[string, Entry][]> {
  // Of a key that the caller has, the value is sent only if it is newer.
  const queries = batch.flatMap(([name, held]): Query[] => {
    const key = Buffer.from(name);
    if (!held) return [{ key }];
    return [
      { key, min_mod_revision: String(BigInt(held.version) + 1n) },
      { key, keys_only: true },
    ];
  });
  const success = queries.map((query) => ({ range: query }));
  const { responses } = await runTransaction(client, { success }, SENDING, call);
  const pairs = responses.map(({ range }) => range?.kvs[0]);
  return batch.flatMap(([key, held]): [string, Entry][] => {
    const [sent, seen] = pairs.splice(0, held ? 2 : 1);
    if (sent) return [[key, toEntry(sent)]];
    return held && seen?.mod_revision === held.version ? [[key, held]] : [];
  });
}
