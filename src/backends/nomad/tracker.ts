import { timeLeft } from '../../store/call.js';
import { InvalidKeyError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { inParallel, orRefusal } from '../records/reading.js';
import type { RecordTracker, Stored } from '../records/secrets.js';
import type { NomadClient } from './client.js';
import { listSubtree } from './listing.js';
import { readVariable } from './reader.js';
import { storedOf, type Variable } from './replies.js';

const MOST_ROUNDS = 3;

/**
 * A listing has every variable's index at one moment, so only those that have changed are read. If one has changed
 * again by then, the listing is repeated.
 */
export function trackVariables(client: NomadClient, dir: string, what: 'versions' | 'values'): RecordTracker {
  const known = new Map<string, Stored>();
  const isCurrent = ({ Path, ModifyIndex }: Variable): boolean => known.get(Path)?.version === String(ModifyIndex);

  /** Gives false if the variable cannot be had. A walk of the tree then reports that for its name alone. */
  async function learn(variable: Variable, call: Call): Promise<boolean> {
    try {
      const stored =
        what === 'values' ? await orRefusal(readVariable(client, variable.Path, call)) : storedOf(variable);
      if (stored instanceof Error) return false;
      if (stored) known.set(variable.Path, stored);
      return true;
    } catch (error) {
      if (error instanceof InvalidKeyError) return false;
      throw error;
    }
  }

  return async (_reason, call) => {
    // A tree too large for one call is walked, and the next call goes on from here.
    const stopAt = call.deadline - timeLeft(call) / 2;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const { variables, index } = await listSubtree(client, dir, call);
      const paths = new Set(variables.map(({ Path }) => Path));
      for (const path of known.keys()) if (!paths.has(path)) known.delete(path);
      const changed = variables.filter((variable) => !isCurrent(variable));
      const learnt = await inParallel(changed, async (one) => performance.now() < stopAt && learn(one, call));
      if (learnt.includes(false)) return undefined;
      if (index !== undefined && variables.every(isCurrent)) return { records: new Map(known), stamp: index };
    }
    return undefined;
  };
}
