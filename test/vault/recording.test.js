import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { stopAtEnd } from '../support/fixtures.js';
import { send } from '../support/http.js';
import { vaultClient } from '../support/vault/server.js';
import { startServiceAccount } from '../support/vault/service-account.js';
import { startStandIn } from '../support/vault/stand-in.js';
import { parseExactly } from '../support/vault/wire.js';

const recording = (name) => JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), 'utf8'));

/** Fields that differ from run to run. Only whether they are set is compared. */
const RANDOM =
  /_(id|time|utc|accessor|rotation)$|^(code|accessor|uuid|cluster_name|expiration|serial_number|certificate|issuing_ca|private_key(_type)?)$/;

function comparable(text) {
  const mask = (value, name = '') => {
    if (RANDOM.test(name)) return Boolean(value);
    if (value === null || typeof value !== 'object') return value;
    if (Array.isArray(value)) return value.map((item) => mask(item));
    const isCredential = 'username' in value && 'password' in value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, isCredential || mask(item, key)]));
  };
  return text && mask(parseExactly(text));
}

test.for([
  ['vault-exchanges', 95],
  ['vault-faults', 52],
])('the stand-in answers each request in %s as the real Vault did', async ([name, length]) => {
  const exchanges = recording(name);
  let time = Date.parse('2026-12-20T06:28:12.387Z');
  const { address } = stopAtEnd(await startStandIn({ now: () => time, maxValueSize: 5000 }));
  const account = stopAtEnd(await startServiceAccount());
  const { api } = vaultClient(address);
  const actual = { '<jwt>': account.issue() };
  const filled = (text) => Object.entries(actual).reduce((all, pair) => all?.replaceAll(...pair), text);
  const createToken = async (name) => {
    actual[`<${name}-token>`] = (await api('POST', 'auth/token/create', { policies: [name] })).auth.client_token;
  };
  // Steps that the recording leaves out.
  const after = {
    'set-up: policy reader': () => createToken('reader'),
    'set-up: policy lister': () => createToken('lister'),
    async 'set-up: approle role'() {
      actual['<role-id>'] = (await api('GET', 'auth/approle/role/app/role-id')).data.role_id;
      actual['<secret-id>'] = (await api('POST', 'auth/approle/role/app/secret-id')).data.secret_id;
    },
    'set-up: kubernetes': () => api('POST', 'auth/kubernetes/config', { kubernetes_host: account.address }),
    'set-up: database engine': () => api('POST', 'database/roles/app', { default_ttl: 60, max_ttl: 90 }),
    'set-up: pki engine': () => api('POST', 'pki/roles/web', {}),
  };

  expect(exchanges).toHaveLength(length);
  for (const { note, method, path, token, wrapTtl, request, status, response } of exchanges) {
    time += 1000 * Number(/([\d.]+) s later/.exec(note)?.[1] ?? 0);
    // Node's HTTP server does not know LIST. kvfs sends the equivalent query, which the recording has too.
    const reply = await send(address, method === 'LIST' ? `${path}?list=true` : path, {
      method: method === 'LIST' ? 'GET' : method,
      headers: { ...(token && { 'x-vault-token': filled(token) }), ...(wrapTtl && { 'x-vault-wrap-ttl': wrapTtl }) },
      body: filled(request)?.replace('<6000 bytes>', 'x'.repeat(6000)),
    });
    const [recorded, given] = [response, reply.body.toString()].map((text) => JSON.parse(text || '{}'));
    if (recorded.auth) actual[recorded.auth.client_token] = given.auth?.client_token;
    if (recorded.wrap_info) actual[recorded.wrap_info.token] = given.wrap_info?.token;
    if (recorded.data?.role_id) actual[recorded.data.role_id] = given.data?.role_id;
    if (recorded.lease_id) actual[recorded.lease_id] = given.lease_id;
    expect([reply.status, comparable(reply.body.toString())], note).toEqual([status, comparable(filled(response))]);
    await after[note]?.();
  }
});
