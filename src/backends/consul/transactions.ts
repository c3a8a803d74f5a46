import { KiB } from '../../base/units.js';
import { ConflictError, DeniedError, RejectedError, TooLargeError } from '../../store/errors.js';
import type { Call, Entry, Step } from '../../store/store.js';
import type { ConsulClient, Operation } from './client.js';
import { IMPOSSIBLE_INDEX, toEntry, type Pair } from './pairs.js';

interface Outcome {
  pairs: Pair[];
  /** The operations that found a key missing or at another index. If there are any, none took effect. */
  failed: Set<number>;
}

const MOST_OPERATIONS = 64;
const LARGEST_BODY = 512 * KiB;

/** Consul answers 409 both for a lost CAS and for a denial, and only the text tells them apart. */
const MISMATCH = /doesn't exist$|index is stale$|current modify index \d+ != \d+$/;

export async function runTransaction(
  client: ConsulClient,
  operations: readonly Operation[],
  call: Call,
  repeatable: boolean,
): Promise<Outcome> {
  const { body } = await client.request<{
    Results: { KV: Pair }[] | null;
    Errors: { OpIndex: number; What: string }[] | null;
  }>(
    (api, common) =>
      api.transaction.create(
        operations.map((KV) => ({ KV })),
        common,
      ),
    { repeatable },
    call,
  );
  if (!body || !('Results' in body)) throw client.notConsul();
  const errors = body.Errors ?? [];
  const other = errors.find(({ What }) => !MISMATCH.test(What));
  if (other?.What.includes('Permission denied'))
    throw new DeniedError(`${client.label} denies permission. Check the token's policy.`);
  if (other)
    throw new RejectedError(`${client.label} rejects the transaction (${JSON.stringify(other.What.slice(0, 160))})`);
  return { pairs: (body.Results ?? []).map(({ KV }) => KV), failed: new Set(errors.map(({ OpIndex }) => OpIndex)) };
}

export function fitsInTransaction(steps: readonly Step[]): boolean {
  // 128 bytes cover an operation's field names, flags and index.
  const size = (step: Step): number =>
    128 + Buffer.byteLength(JSON.stringify(step.key)) + Math.ceil((step.value?.length ?? 0) / 3) * 4;
  return steps.length <= MOST_OPERATIONS && steps.reduce((sum, step) => sum + size(step), 0) <= LARGEST_BODY;
}

export async function transact(
  client: ConsulClient,
  steps: readonly Step[],
  call: Call,
): Promise<(Entry | undefined)[]> {
  if (!fitsInTransaction(steps))
    throw new TooLargeError('a Consul transaction holds at most 64 operations and 512 KiB');
  const operations = steps.map((step): Operation => {
    const Index = Number(step.expected ?? 0);
    if (!step.value) return { Verb: 'delete-cas', Key: step.key, Index };
    return { Verb: 'cas', Key: step.key, Value: step.value, Flags: step.flags, Index };
  });
  const { pairs, failed } = await runTransaction(client, operations, call, false);
  if (failed.size > 0) throw new ConflictError();
  // Only writes have a result.
  return steps.map((step) => step.value && toEntry(pairs.shift() as Pair, step.value));
}

/** Reads 64 keys a request. Those that the caller has are only compared by index, so their values are not sent again. */
export async function getMany(
  client: ConsulClient,
  known: ReadonlyMap<string, Entry | undefined>,
  call: Call,
): Promise<Map<string, Entry>> {
  const found = new Map<string, Entry>();
  const held = [...known].filter((pair): pair is [string, Entry] => pair[1] !== undefined);

  await inBatches(held, MOST_OPERATIONS - 1, async (batch) => {
    const checks = batch.map(([Key, { version }]): Operation => ({ Verb: 'check-index', Key, Index: Number(version) }));
    // One check that must fail keeps Consul from describing all the keys that passed.
    const { failed } = await runTransaction(
      client,
      [...checks, { ...(checks[0] as Operation), Index: IMPOSSIBLE_INDEX }],
      call,
      true,
    );
    batch.forEach(([key, entry], index) => failed.has(checks.length) && !failed.has(index) && found.set(key, entry));
  });

  const read = async (keys: string[]): Promise<void> => {
    const { pairs, failed } = await runTransaction(
      client,
      keys.map((Key) => ({ Verb: 'get', Key })),
      call,
      true,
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
  return found;
}

async function inBatches<T>(items: T[], size: number, work: (batch: T[]) => Promise<void>): Promise<void> {
  await Promise.all(
    Array.from({ length: Math.ceil(items.length / size) }, (_, i) => work(items.slice(i * size, (i + 1) * size))),
  );
}
