import { describeError } from '../../base/errors.js';
import { ConflictError, DeniedError, InvalidKeyError, TooLargeError, UncertainError } from '../../store/errors.js';
import type { Call, Entry, Step } from '../../store/store.js';
import { TXN, type Equality, type Operation, type Outcome, type Transaction } from './api.js';
import { READ, WRITE, type EtcdClient, type Sending } from './client.js';
import { NoSpaceError } from './errors.js';
import { entryOf } from './pairs.js';
import { range } from './ranges.js';

/** etcd's default `--max-txn-ops`. */
export const MOST_OPERATIONS = 128;

export async function runTransaction(
  client: EtcdClient,
  transaction: Transaction,
  sending: Sending,
  call: Call,
): Promise<Outcome> {
  const outcome = await client.request(TXN, transaction, sending, call);
  const branch = (outcome.succeeded ? transaction.success : transaction.failure) ?? [];
  if (outcome.responses.length !== branch.length) throw client.unintelligible(sending);
  return outcome;
}

export async function transact(client: EtcdClient, steps: readonly Step[], call: Call): Promise<(Entry | undefined)[]> {
  if (steps.length > MOST_OPERATIONS)
    throw new TooLargeError(`an etcd transaction holds at most ${MOST_OPERATIONS} operations`);
  const { succeeded, header } = await write(client, steps, [], call);
  if (!succeeded) throw new ConflictError();
  return steps.map((step) => step.value && entryOf(step.value, header.revision, step.flags));
}

export async function deleteKey(client: EtcdClient, key: string, expected: string, call: Call): Promise<void> {
  const look = { range: { key: Buffer.from(key), keys_only: true } };
  const { succeeded, responses } = await write(client, [{ key, expected }], [look], call);
  if (!succeeded && responses[0]?.range?.kvs.length) throw new ConflictError();
}

/** etcd checks the permissions of both branches, and without a comparison it never takes the second. */
export async function checkWrite(client: EtcdClient, key: string, call: Call): Promise<void> {
  assertAddressable(key);
  if (!(await client.mayBeUser(call))) return;
  await runTransaction(client, { failure: [{ delete: { key: Buffer.from(key) } }] }, READ, call);
}

async function write(client: EtcdClient, steps: readonly Step[], failure: Operation[], call: Call): Promise<Outcome> {
  for (const { key } of steps) assertAddressable(key);
  const send = (inherits: (step: Step) => boolean): Promise<Outcome> =>
    runTransaction(client, { ...transactionOf(steps, inherits), failure }, WRITE, call).catch(
      async (error: unknown) => {
        // The write that fills the store is applied, and is answered with the same error as those that are refused.
        if (error instanceof NoSpaceError && !(await isUntouched(client, steps[0] as Step, call)))
          throw new UncertainError(describeError(error));
        throw error;
      },
    );
  try {
    return await send(() => false);
  } catch (error) {
    // Later releases let a user name a lease only if it may write all keys on it. Keeping one needs no such right.
    if (!(error instanceof DeniedError) || !steps.some(replacesWithLease)) throw error;
    const outcome = await send(replacesWithLease);
    if (!outcome.succeeded && (await isUntouched(client, steps[0] as Step, call))) throw error;
    return outcome;
  }
}

function replacesWithLease(step: Step): boolean {
  return step.value !== undefined && step.flags !== undefined && step.expected !== undefined;
}

/** `inherits` picks the writes that keep their key's lease, provided that it is the one that they name. */
function transactionOf(steps: readonly Step[], inherits: (step: Step) => boolean): Transaction {
  const compare: Equality[] = [];
  const success = steps.map((step): Operation => {
    const key = Buffer.from(step.key);
    // A missing key has revision 0.
    compare.push({ key, target: 'MOD', mod_revision: step.expected ?? '0' });
    if (!step.value) return { delete: { key } };
    const { value, flags: lease } = step;
    if (!inherits(step)) return { put: { key, value, lease } };
    compare.push({ key, target: 'LEASE', lease });
    return { put: { key, value, ignore_lease: true } };
  });
  return { compare, success };
}

function isUntouched(client: EtcdClient, { key, expected }: Step, call: Call): Promise<boolean> {
  return range(client, { key: Buffer.from(key), keys_only: true }, call).then(
    ({ pairs }) => pairs[0]?.mod_revision === expected,
    () => false,
  );
}

function assertAddressable(key: string): void {
  if (key === '') throw new InvalidKeyError('etcd has no empty key');
}
