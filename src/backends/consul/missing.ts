import type { Call } from '../../store/store.js';
import type { ConsulClient, Operation } from './client.js';
import { RestrictedError } from './errors.js';
import { MOST_OPERATIONS, READ, runTransaction } from './transactions.js';

/** Finds the keys that do not exist, 64 in a request. Consul calls a key missing without asking the ACLs. */
export async function findMissing(client: ConsulClient, keys: readonly string[], call: Call): Promise<Set<string>> {
  const missing = new Set<string>();
  try {
    for (let start = 0; start < keys.length; start += MOST_OPERATIONS) {
      const batch = keys.slice(start, start + MOST_OPERATIONS);
      const operations = batch.map((Key): Operation => ({ Verb: 'get', Key }));
      for (const index of (await runTransaction(client, operations, READ, call)).failed)
        missing.add(batch[index] as string);
    }
  } catch (error) {
    if (!(error instanceof RestrictedError)) throw error;
  }
  return missing;
}
