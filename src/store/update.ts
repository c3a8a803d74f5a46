import { applyOnce, assertChangeable } from './apply.js';
import { fresh } from './call.js';
import { retryConflicts } from './retry.js';
import type { Call, Entry, KvStore } from './store.js';

export interface Update {
  /** What the caller last saw of the key. */
  readonly base: Entry | undefined;
  /** Makes the new value from the current one: `base` at first, the newest after each conflict. It may throw. */
  readonly modify: (current: Entry | undefined) => Buffer;
  /** Flags to set. By default the key keeps its own. */
  readonly flags?: string;
  readonly appends?: boolean;
}

/** Read-modify-write with compare-and-set, retried on conflicts until the deadline. */
export function update(
  store: KvStore,
  key: string,
  { base, modify, flags, appends }: Update,
  call: Call,
): Promise<Entry> {
  return retryConflicts(async (attempt) => {
    const current = attempt === 1 ? base : await store.get(key, fresh(call));
    assertChangeable(current);
    const change = { key, base: current, value: modify(current), flags: flags ?? (current ?? base)?.flags, appends };
    const [entry] = await applyOnce(store, [change], call);
    return entry as Entry;
  }, call);
}

/** Deletes a key, whatever it holds by now, and gives what that was. */
export function remove(store: KvStore, key: string, base: Entry, call: Call): Promise<Entry | undefined> {
  return retryConflicts(async (attempt) => {
    const current = attempt === 1 ? base : await store.get(key, fresh(call));
    await applyOnce(store, [{ key, base: current, value: undefined }], call);
    return current;
  }, call);
}
