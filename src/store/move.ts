import { applyOnce, assertChangeable, type Change } from './apply.js';
import { TooLargeError } from './errors.js';
import type { Call, Entry, KvStore } from './store.js';

export interface Move {
  readonly from: string;
  readonly source: Entry;
  readonly to: string;
  readonly target: Entry | undefined;
}

/**
 * Moves keys in one transaction where the store has them. Otherwise it writes all before it deletes any, so that a
 * failure leaves a copy too many and never one too few. Gives the new entries.
 *
 * A single key that no transaction holds is moved in two steps too; several throw `TooLargeError`.
 */
export async function moveKeys(store: KvStore, moves: readonly Move[], call: Call): Promise<Entry[]> {
  const writes = moves.map(copyOf);
  const deletions = moves.map(({ from, source }): Change => ({ key: from, base: source, value: undefined }));
  const changes = [...writes, ...deletions];
  for (const { base } of changes) assertChangeable(base);

  if (store.transact) {
    try {
      return (await applyOnce(store, changes, call)).slice(0, moves.length) as Entry[];
    } catch (error) {
      if (!(error instanceof TooLargeError) || moves.length > 1) throw error;
    }
  }
  await Promise.all(moves.map(async ({ from }) => store.checkWrite?.(from, call)));
  const entries: Entry[] = [];
  for (const write of writes) entries.push(...((await applyOnce(store, [write], call)) as Entry[]));
  for (const deletion of deletions) await applyOnce(store, [deletion], call);
  return entries;
}

/** The write half of a move. A source without flags, such as a temporary file, leaves the target's alone. */
export function copyOf({ source, to, target }: Move): Change {
  return { key: to, base: target, value: source.value, flags: source.flags ?? target?.flags };
}
