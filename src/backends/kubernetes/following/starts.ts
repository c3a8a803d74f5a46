import { DeniedError, orDenial } from '../../../store/errors.js';
import type { Call } from '../../../store/store.js';
import { grantsIn } from '../access.js';
import type { KubeClient } from '../client.js';
import { peek } from '../listing.js';
import { KINDS, type Place, type Scope } from '../paths.js';

/** What one stream of a watch covers, and the moment after which it reports. */
export interface Start {
  readonly scope: Scope;
  readonly resourceVersion: string;
}

/** Each name takes a connection of its own. */
const MOST_NAMES = 16;

export function scopesOf({ namespace, kind, name }: Place): Scope[] {
  return (kind ? [kind] : KINDS).map((one) => ({ namespace, kind: one, name }));
}

/** Covers all that the user can read in `place`, or throws: a watch of less would vouch for values that it cannot see. */
export async function startsFor(client: KubeClient, place: Place, call: Call): Promise<Start[]> {
  const startOf = async (scope: Scope): Promise<Start> => ({
    scope,
    resourceVersion: (await peek(client, scope, call)).resourceVersion,
  });
  let denial: DeniedError | undefined;
  const narrowed = async (scope: Scope): Promise<Start[]> => {
    const start = await orDenial(startOf(scope));
    if (!(start instanceof DeniedError)) return [start];
    const { namespace, kind, name } = scope;
    if (namespace === undefined || kind === 'namespaces' || name !== undefined) throw start;
    const { names, coversAll, isComplete } = await grantsIn(client, namespace, kind, call);
    if (coversAll || !isComplete || names.length > MOST_NAMES) throw start;
    denial = start;
    return Promise.all(names.map((one) => startOf({ ...scope, name: one })));
  };
  const scopes = [...scopesOf(place), ...(place.namespace === undefined ? [{ kind: 'namespaces' } as const] : [])];
  const starts = (await Promise.all(scopes.map(narrowed))).flat();
  if (denial && starts.length === 0) throw denial;
  return starts;
}
