import type { Secret } from '../../formats/secret.js';
import { ConflictError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { Stored } from '../records/secrets.js';
import type { NomadClient } from './client.js';
import { errorFor, locked } from './errors.js';
import { readVariable } from './reader.js';
import { isVariable, jsonOf, storedOf } from './replies.js';

/** Stores the items, or without any deletes the variable, if it is still at the version `expected`. */
export async function writeVariable(
  client: NomadClient,
  path: string,
  items: Secret | undefined,
  expected: string | undefined,
  call: Call,
): Promise<Stored | undefined> {
  const change = items ? { method: 'PUT', json: { Items: Object.fromEntries(items) } } : { method: 'DELETE' };
  const reply = await client.request({ ...change, path: `var/${path}`, query: { cas: expected ?? 0 } }, call);
  const variable = jsonOf(reply);
  if (items && reply.status === 200 && isVariable(variable) && variable.Path === path) return storedOf(variable);
  if (!items && reply.status === 204 && reply.headers['x-nomad-index'] !== undefined) return undefined;
  if (reply.status < 300)
    throw new UncertainError(`${client.label} answers a write without saying whether it was stored`);
  if (reply.status !== 409) throw errorFor(reply, client.label);

  // A lock and a deletion both conflict with the index 0. Only a locked variable is still there, and unchanged.
  const isBlank = expected !== undefined && isVariable(variable) && variable.ModifyIndex === 0;
  if (isBlank && (await readVariable(client, path, call))?.version === expected) throw locked(path);
  throw new ConflictError();
}
