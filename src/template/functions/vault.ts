import type { Json } from '../../formats/secret.js';
import { fail } from '../errors.js';
import { type Bytes, fromText, toText } from '../go/bytes.js';
import { trim, trimSpace } from '../go/strings.js';
import { strings } from '../go/values.js';
import type { SecretRequest } from '../inputs.js';
import { cleanPath } from './paths.js';
import { certificateOf, member, secretOf } from './replies.js';
import { type Call, func, type Functions, variadic } from './signature.js';

function pathOf(text: string, call: Call): string {
  return cleanPath(text, call).replace(/\/$/, '') || fail('the path of a secret is empty');
}

function decoded(path: string, call: Call): string {
  try {
    return decodeURIComponent(path);
  } catch {
    return fail(`the path ${call.describe(0)} has a "%" that begins no escape. Write it as "%25"`);
  }
}

/** consul-template reads the path as a URL. */
function locationOf(given: Bytes, call: Call): SecretRequest {
  const [, path = '', query] = /^([^?#]*)(?:\?([^#]*))?/.exec(toText(trim('/', trimSpace(given)))) ?? [];
  return {
    path: pathOf(decoded(path, call), call),
    query: Object.fromEntries([...new URLSearchParams(query)].reverse()),
    pathHoldsValue: !call.isFirstPublic,
  };
}

function dataOf(pairs: readonly Bytes[]): Record<string, string> {
  const split = (pair: Bytes): string[] => {
    const at = pair.indexOf('=');
    if (at < 0) fail('each argument after the path of a secret must be of the form NAME=VALUE');
    return [pair.slice(0, at), pair.slice(at + 1)].map((part) => toText(trimSpace(part)));
  };
  return Object.fromEntries(pairs.filter((pair) => pair !== '').map(split)) as Record<string, string>;
}

/** Vault answers for a deleted version with its metadata alone. */
function isDeleted(reply: Json): boolean {
  const data = member(reply, 'data');
  return member(data, 'data') === null && member(member(data, 'metadata'), 'deletion_time') !== undefined;
}

async function ask(request: SecretRequest, call: Call): Promise<Json> {
  const reply = await call.budget.waitFor(call.inputs.secret(request));
  if (reply === undefined || isDeleted(reply)) fail(`the secret ${call.describe(0)} does not exist`);
  return reply;
}

const secret = variadic(['string'], 'string', async (path, pairs, call) => {
  const location = locationOf(path, call);
  return secretOf(await ask(pairs.length > 0 ? { ...location, data: dataOf(pairs) } : location, call));
});

const pkiCert = variadic(['string'], 'string', async (path, pairs, call) =>
  certificateOf(await ask({ ...locationOf(path, call), data: dataOf(pairs) }, call)),
);

const secrets = func(['string'], async (path, call) => {
  const names =
    path === '' ? [] : await call.budget.waitFor(call.inputs.secrets(pathOf(toText(trimSpace(path)), call)));
  return strings(names.map(fromText).sort(), names.length === 0);
});

export const vault: Functions = {
  secret: { ...secret, store: 'vault' },
  secrets: { ...secrets, store: 'vault' },
  pkiCert: { ...pkiCert, store: 'vault' },
};
