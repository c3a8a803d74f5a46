import { quote } from '../../base/quote.js';
import { KiB } from '../../base/units.js';
import { ConflictError, DeniedError, RejectedError, TooLargeError } from '../../store/errors.js';
import type { Call, Entry, Step } from '../../store/store.js';
import type { ConsulClient, Operation, Sending } from './client.js';
import { toEntry, type Pair } from './pairs.js';

interface Outcome {
  pairs: Pair[];
  /** The operations that found a key missing or at another index. If there are any, none took effect. */
  failed: Set<number>;
  /** Consul says that it dropped results which the token may not read. */
  filtered: boolean;
}

export const MOST_OPERATIONS = 64;
const LARGEST_BODY = 512 * KiB;

export const READ: Sending = { repeatable: true };
export const WRITE: Sending = { repeatable: false };

/** Consul answers 409 both for a lost CAS and for a denial, and only the text tells them apart. */
const MISMATCH = /(doesn't exist|" exists|index is stale|current modify index \d+ != \d+)$/;

export async function runTransaction(
  client: ConsulClient,
  operations: readonly Operation[],
  sending: Sending,
  call: Call,
): Promise<Outcome> {
  const { status, body } = await client.transaction<{
    Results?: { KV: Pair }[] | null;
    Errors?: { OpIndex: number; What: string }[] | null;
    ResultsFilteredByACLs?: boolean;
  }>(operations, sending, call);
  const errors = body?.Errors ?? [];
  if (body?.Results === undefined || (status === 200) !== (errors.length === 0)) throw client.unintelligible(sending);
  const other = errors.find(({ What }) => !MISMATCH.test(What));
  if (other?.What.includes('Permission denied'))
    throw new DeniedError(`${client.label} denies permission. Check the token's policy.`);
  if (other) throw new RejectedError(`${client.label} rejects the transaction (${quote(other.What.slice(0, 160))})`);
  return {
    pairs: (body.Results ?? []).map(({ KV }) => KV),
    failed: new Set(errors.map(({ OpIndex }) => OpIndex)),
    filtered: body.ResultsFilteredByACLs === true,
  };
}

function fitsInTransaction(steps: readonly Step[]): boolean {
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
  const { pairs, failed } = await runTransaction(client, operations, WRITE, call);
  if (failed.size > 0) throw new ConflictError();
  // Only writes have a result, and it is the proof that they were stored.
  if (pairs.length !== steps.filter(({ value }) => value).length) throw client.unintelligible(WRITE);
  return steps.map((step) => step.value && toEntry(pairs.shift() as Pair, step.value));
}
