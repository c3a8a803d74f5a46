import { KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { callWithin } from '../store/call.js';
import { DeniedError, orDenial } from '../store/errors.js';
import { hasChildren, type Call, type KvStore } from '../store/store.js';
import type { Stack } from './stack.js';

/** A mere warning is worth this many listings, and this many ms. */
const FOR_A_WARNING = { listings: 8, timeout: 2000 };

export function emptyError(explanation: string): KvfsError {
  return new KvfsError(`--fail-if-empty: ${explanation}`);
}

/** Throws unless the stack is known to show a key. Directories alone do not count. */
export async function assertNotEmpty(stack: Stack, timeout: number): Promise<void> {
  if (!(await mayHoldKey(stack.store, '', { left: Infinity }, () => callWithin(timeout))))
    throw emptyError(await stack.explainEmpty());
}

/** An empty prefix is how a new tree begins, but more often a typo. It never rejects. */
export async function warnIfEmpty(stack: Stack, timeout: number, log: Log): Promise<void> {
  const call = { ...callWithin(Math.min(timeout, FOR_A_WARNING.timeout)), impatient: true };
  const hasKeys = stack.selection
    ? mayHoldKey(stack.store, '', { left: FOR_A_WARNING.listings }, () => call)
    : hasChildren(stack.store, '', call);
  if (!(await hasKeys.catch(() => true))) log.warn(await stack.explainEmpty());
}

async function mayHoldKey(store: KvStore, dir: string, listings: { left: number }, call: () => Call): Promise<boolean> {
  if (listings.left-- <= 0) return true;
  const listing = await (dir === '' ? store.list(dir, call()) : orDenial(store.list(dir, call())));
  const names = listing instanceof DeniedError ? [] : listing.names;
  if (names.some((name) => name !== '' && !name.endsWith('/'))) return true;
  for (const name of names) if (name !== '' && (await mayHoldKey(store, dir + name, listings, call))) return true;
  return false;
}
