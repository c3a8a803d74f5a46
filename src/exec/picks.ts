import { KvfsError } from '../base/errors.js';
import { callWithin } from '../store/call.js';
import type { KvStore } from '../store/store.js';
import type { Value } from './environment.js';
import type { KeyPick } from './names.js';

const MOST_READINGS = 5;

/**
 * Reads the keys of `--env`, and lists nothing. A user name and its password take a request each, and could come from
 * two versions. So a reading counts once it agrees with the one before it, which may be `last`.
 */
export async function readPicks(
  store: KvStore,
  picks: readonly KeyPick[],
  last: ReadonlyMap<string, Value>,
  timeout: number,
): Promise<Map<string, Value>> {
  const readOne = async ({ name, key }: KeyPick): Promise<[string, Value]> => {
    const entry = await store.get(key, callWithin(timeout));
    if (entry) return [name, { key, value: entry.value }];
    // What follows the `=` may be a value that was given by mistake.
    throw new KvfsError(
      `the key that --env names for ${name} does not exist. Give its whole path, whatever --prefix is. In Vault it has no "data/" and ends with the field, as in secret/app/db/password.`,
    );
  };
  for (let count = 1, before = last; count <= MOST_READINGS; count++) {
    const read = await Promise.all(picks.map(readOne));
    if (read.length < 2 || read.every(([name, { value }]) => before.get(name)?.value.equals(value)))
      return new Map(read);
    before = new Map(read);
  }
  throw new KvfsError('the keys of --env change faster than they can be read together. Try again.');
}
