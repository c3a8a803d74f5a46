// Only Vault's own "not found" is absence, and only its own confirmation is a stored write.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RejectedError, UncertainError } from '../../src/index.ts';
import { stopAtEnd, tempDir, watching } from '../support/fixtures.js';
import { kvfs, startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { call, useVault } from '../support/vault/fixtures.js';
import { refusal, startFront } from '../support/vault/front.js';

const vault = useVault();
const env = { VAULT_TOKEN: 'root' };
const enableVersioning = ({ name }) => vault.api('POST', `sys/mounts/${name}/tune`, { options: { version: '2' } });
const filesIn = (dir) => readdirSync(dir).filter((name) => !name.startsWith('.'));

test('sync keeps its files while an engine gets versions, and then follows it', async () => {
  const kv = await vault.engine({ a: { n: 1 }, 'dir/b': { n: 2 } }, 1);
  const dir = tempDir();
  const sync = stopAtEnd(startKvfs(['sync', dir, ...kv.args(), '--cache-ttl', '0'], { env }));
  await until(() => sync.stderr.includes('synced'));
  await enableVersioning(kv);
  await until(async () => (await vault.request('POST', `${kv.name}/data/a`, { data: { n: 3 } })).status === 200);
  await until(() => sync.stderr.match(/synced/g).length > 1);
  expect(sync.stderr.match(/changed=\d+/g)).toEqual(['changed=2', 'changed=1']);
  expect(['a', 'dir/b'].map((name) => JSON.parse(readFileSync(join(dir, name))))).toEqual([{ n: 3 }, { n: 2 }]);
});

test('no read is missed during the upgrade, and a save lands in the new version', async () => {
  const kv = await vault.engine(Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`k${n}`, { n }])), 1);
  const [reader, writer] = [await kv.open(), await kv.open()];
  await writer.read('k7');
  const seen = await watching(
    () => reader.read('k7'),
    () => enableVersioning(kv).then(() => writer.save('new', { n: 1 })),
  );
  expect(new Set(seen.map(JSON.stringify))).toEqual(new Set(['{"n":7}']));
  expect((await vault.api('GET', `${kv.name}/data/new`)).data.data).toEqual({ n: 1 });
});

test('after the upgrade, a secret named data/x is not taken for x', async () => {
  const kv = await vault.engine({ 'data/x': { n: 1 }, x: { n: 2 } }, 1);
  const store = await kv.open();
  expect(await store.read('data/x')).toEqual({ n: 1 });
  await enableVersioning(kv);
  expect(await store.read('data/x')).toEqual({ n: 1 });
});

test('a policy that moves to the paths of version 2 is followed', async () => {
  const kv = await vault.engine({ db: { n: 1 } }, 1);
  const policy = await vault.createPolicy({ [`${kv.name}/db`]: 'read' });
  const { auth } = await vault.api('POST', 'auth/token/create', { policies: [policy] });
  const store = await kv.open({ token: auth.client_token });
  await store.read('db');
  await enableVersioning(kv);
  await vault.api('PUT', `sys/policies/acl/${policy}`, {
    policy: `path "${kv.name}/data/db" { capabilities = ["read"] }`,
  });
  await expect.poll(() => store.read('db')).toEqual({ n: 1 });
});

test('an engine that is disabled is an error, and one of version 1 in its place is followed', async () => {
  const kv = await vault.engine({ old: { n: 1 } });
  const [first, second] = [await kv.open(), await kv.open()];
  await Promise.all([first.names(), second.names()]);
  await vault.api('DELETE', `sys/mounts/${kv.name}`);
  await expect(first.names()).rejects.toThrow(/has no KV engine at .* any more/);
  expect(first.logged).toEqual([expect.stringContaining('a KV engine is gone')]);
  await vault.engine({ new: { n: 2 } }, 1, kv.name);
  await expect.poll(() => second.names()).toEqual(['new']);
});

test.for([
  ['a 404 with a warning', { status: 404, json: { data: null, warnings: ['try later'] } }, /"try later"/],
  ['a 200 without data', { status: 200, json: { data: null } }, /neither a (secret|listing) nor "not found"/],
  ['a 204', { status: 204 }, /neither/],
])('%s is no absence', async ([, reply, message]) => {
  const kv = await vault.engine({ db: { n: 1 } });
  const front = await startFront(vault.address, ({ path }, forward) => (path.startsWith('sys/') ? forward() : reply));
  const store = await kv.open({ address: front.address });
  await expect(store.read('db')).rejects.toThrow(message);
  await expect(store.names()).rejects.toThrow(message);
});

test.for([1, 2])('a 200 that confirms nothing is no stored write, in version %i', async (version) => {
  const kv = await vault.engine({ db: { n: 1 } }, version);
  const front = await startFront(vault.address, ({ method }, forward) =>
    method === 'GET' ? forward() : { status: 200, json: { data: null } },
  );
  const store = await kv.open({ address: front.address });
  const expected = (await store.get('db', call())).version;
  await expect(store.put('db', { value: Buffer.from('{"n":2}'), expected }, call())).rejects.toThrow(UncertainError);
  await expect(store.delete('db', expected, call())).rejects.toThrow(UncertainError);
});

// As website/content/docs/enterprise/control-groups.mdx in Vault says, a request that waits for approval is answered
// with a wrapping token, and not carried out. The reply is Vault's own wrapping of a harmless request.
test('a write or a read that a control group holds is an error, and its token is not shown', async () => {
  const kv = await vault.engine({ db: { n: 1 }, held: { n: 1 } });
  const front = await startFront(vault.address, ({ method, path, headers }, forward) =>
    (method !== 'GET' && path.startsWith(kv.name)) || path.endsWith('data/held')
      ? forward({
          method: 'GET',
          url: '/v1/auth/token/lookup-self',
          headers: { ...headers, 'x-vault-wrap-ttl': '60' },
          body: '',
        })
      : forward(),
  );
  const store = await kv.open({ address: front.address });
  for (const attempt of [() => store.save('db', { n: 2 }), () => store.remove('db'), () => store.read('held')]) {
    const error = await attempt().catch((thrown) => thrown);
    expect([error, error.message]).toEqual([
      expect.any(RejectedError),
      expect.stringMatching(/wrapping token.*control group/),
    ]);
    expect(error.message).not.toContain(front.requests.at(-1).reply.json.wrap_info.token);
  }
  expect([await store.names(), await kv.get('db')]).toEqual([['db', 'held'], { n: 1 }]);
});

// OpenBao 2.6: internal/vault/policy/acl.go sets `limit` from the policy, and `ListPage` in
// sdk/helper/keysutil/encrypted_key_storage.go gives the sorted names that follow `after`.
test('sync gets all pages of a listing that a pagination_limit cuts', async () => {
  const names = ['a', 'b&c', 'd/x', 'd/y', 'd/z', 'e', 'é f'];
  const kv = await vault.engine(Object.fromEntries(names.map((name) => [name, { name }])));
  const front = await startFront(vault.address, async ({ query }, forward) => {
    const reply = await forward();
    if (!query.has('list') || reply.status !== 200) return reply;
    const keys = reply.json.data.keys.filter((key) => key > (query.get('after') ?? '')).slice(0, 2);
    return keys.length > 0 ? { status: 200, json: { ...reply.json, data: { keys } } } : refusal(404);
  });
  const dir = tempDir();
  expect((await kvfs(['sync', '--once', dir, ...kv.args(front.address)], { env })).code).toBe(0);
  expect([filesIn(dir), filesIn(join(dir, 'd'))]).toEqual([
    ['a', 'b&c', 'd', 'e', 'é f'],
    ['x', 'y', 'z'],
  ]);
});

test('a server that has no pages is asked for a second one only once', async () => {
  const kv = await vault.engine({ a: { n: 1 } }, 1);
  const front = await startFront(vault.address, (_request, forward) => forward());
  const store = await kv.open({ address: front.address });
  for (let n = 0; n < 3; n++) expect(await store.names()).toEqual(['a']);
  expect(front.requests.filter(({ query }) => query.has('after'))).toHaveLength(1);
});
