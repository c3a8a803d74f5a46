import type { Call } from '../../store/store.js';
import type { Stored } from '../records/secrets.js';
import type { NomadClient } from './client.js';
import { errorFor, notNomad, textOf } from './errors.js';
import { isVariable, jsonOf, storedOf } from './replies.js';
import { assertAddressable, isPossible } from './rules.js';

export async function readVariable(client: NomadClient, path: string, call: Call): Promise<Stored | undefined> {
  if (!isPossible(path)) return undefined;
  assertAddressable(path);
  const reply = await client.request({ path: `var/${path}` }, call);
  // Anything can answer 404. Only these words are Nomad's that there is no such variable.
  if (reply.status === 404 && textOf(reply) === 'variable not found') return undefined;
  if (reply.status !== 200) throw errorFor(reply, client.label);
  const variable = jsonOf(reply);
  if (!isVariable(variable) || variable.Path !== path) throw notNomad(client.label);
  return storedOf(variable);
}
