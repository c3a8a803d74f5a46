import { randomUUID } from 'node:crypto';
import type { Call } from '../../store/store.js';
import type { NomadClient, NomadRequest } from './client.js';
import { errorFor, isTooLarge, locked, textOf } from './errors.js';
import { LARGEST, PROBE } from './rules.js';

/**
 * Asks to renew a lock with an ID that no lock has. Nomad checks the right to write, and then says whether the variable
 * is locked, which a read tells only a management token. Nothing reaches Raft.
 */
export async function checkPermission(client: NomadClient, path: string, call: Call): Promise<void> {
  const ask = (query: NomadRequest['query'], json: object): ReturnType<NomadClient['request']> =>
    client.request({ method: 'PUT', path: `var/${path}`, query, json, repeatable: true }, call);

  const reply = await ask({ 'lock-renew': '' }, { Lock: { ID: `${PROBE}-${randomUUID()}` } });
  const text = textOf(reply);
  if (text === "variable doesn't exist" || text === "variable doesn't hold a lock") return;
  if (text === 'attempting to modify locked variable') throw locked(path);
  if (text !== 'variable missing required Items object') throw errorFor(reply, client.label);

  // Before 1.7 there are no locks, and that was a write without items. This one is too large, which Nomad says only
  // to those who may write. `cas` alone would not keep it out: a proxy that drops the query also leads here.
  const refusal = await ask({ cas: Number.MAX_SAFE_INTEGER }, { Items: { [PROBE]: ' '.repeat(LARGEST) } });
  if (!isTooLarge(refusal)) throw errorFor(refusal, client.label);
}
