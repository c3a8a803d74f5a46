import { describeError } from '../base/errors.js';
import { fresh } from './call.js';
import { ConflictError, LockedError, ReadOnlyError, UncertainError } from './errors.js';
import { retry } from './retry.js';
import type { Call, Entry, KvStore, Step } from './store.js';

/** Takes `key` from the state `base` to `value`. No value deletes it. */
export interface Change {
  readonly key: string;
  readonly base: Entry | undefined;
  readonly value: Buffer | undefined;
  readonly flags?: string;
  /** `value` is the base with more at its end, so later appends leave evidence of this one. */
  readonly appends?: boolean;
}

type Outcome = (Entry | undefined)[];

export function assertChangeable(entry: Pick<Entry, 'lockedBy' | 'readOnly'> | undefined): void {
  if (entry?.lockedBy !== undefined)
    throw new LockedError(`the key is locked${entry.lockedBy && ` by session ${entry.lockedBy}`}`);
  if (entry?.readOnly) throw new ReadOnlyError('the value is read-only');
}

/**
 * Applies changes at most once; several need a store with transactions. When a reply is lost, the keys are read to
 * learn what happened. `ConflictError` means that nothing was written, `UncertainError` that it cannot be known.
 */
export async function applyOnce(store: KvStore, changes: readonly Change[], call: Call): Promise<Outcome> {
  for (const { base } of changes) assertChangeable(base);
  try {
    return await send(store, changes, call);
  } catch (error) {
    if (!(error instanceof UncertainError)) throw error;
    const verdict = await investigate(store, changes, call).catch((cause: unknown) => describeError(cause));
    if (verdict instanceof ConflictError) throw verdict;
    if (typeof verdict !== 'string') return verdict;
    throw new UncertainError(`cannot tell whether the write landed: ${error.message}; then ${verdict}`);
  }
}

async function send(store: KvStore, changes: readonly Change[], call: Call): Promise<Outcome> {
  const steps = changes.flatMap(({ key, base, value, flags }): Step[] => {
    if (value) return [{ key, value, flags, expected: base?.version }];
    return base ? [{ key, expected: base.version }] : [];
  });
  const [step] = steps;
  if (!step) return [];
  if (steps.length > 1) {
    if (!store.transact) throw new TypeError('the store has no transactions');
    return store.transact(steps, call);
  }
  const { key, ...write } = step;
  if (write.value) return [await store.put(key, write, call)];
  await store.delete(key, write.expected, call);
  return [undefined];
}

/** Gives the outcome, proof that the changes did not land, or the reason why neither can be had. */
function investigate(
  store: KvStore,
  changes: readonly Change[],
  call: Call,
): Promise<Outcome | ConflictError | string> {
  const attempt = async (): Promise<Outcome | ConflictError | string> => {
    const now = await Promise.all(changes.map(({ key }) => store.get(key, fresh(call))));
    // The lost request may still be on its way. Both carry the same expected versions, so at most one lands.
    if (changes.every(({ base }, i) => now[i]?.version === base?.version)) return send(store, changes, call);
    if (changes.every((change, i) => shows(store, change, now[i]))) return now;
    if (changes.some((change, i) => wasOvertaken(change, now[i]))) return new ConflictError();
    return 'another client changed the key';
  };
  const when = (error: Error): boolean => error instanceof UncertainError || error instanceof ConflictError;
  return retry(attempt, { first: 10, longest: 250, when }, call);
}

function shows(store: KvStore, { key, value, appends }: Change, now: Entry | undefined): boolean {
  if (!value || !now) return !value && !now;
  if (appends && startsWith(now.value, value)) return true;
  return now.value.equals(store.normalize?.(key, value) ?? value);
}

/** Someone else's bytes stand where this append would have put its own. */
function wasOvertaken({ base, appends }: Change, now: Entry | undefined): boolean {
  const before = base?.value ?? Buffer.alloc(0);
  return appends === true && now !== undefined && now.value.length > before.length && startsWith(now.value, before);
}

function startsWith(whole: Buffer, start: Buffer): boolean {
  return whole.subarray(0, start.length).equals(start);
}
