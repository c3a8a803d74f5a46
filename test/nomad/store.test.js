import { describe, expect, test } from 'vitest';
import { describeSettings } from '../../src/backends/nomad/settings.ts';
import { callWithin } from '../../src/index.ts';
import { storeContract } from '../store/contract.js';
import { proxyTo, stopAtEnd } from '../support/fixtures.js';
import { useNomad } from '../support/nomad/fixtures.js';
import { startNomad } from '../support/nomad/server.js';
import { startStandIn } from '../support/nomad/stand-in.js';

const nomad = useNomad();
const call = () => ({ ...callWithin(20_000), impatient: true });
const fileOf = (items) => Buffer.from(`${JSON.stringify(items, undefined, 2)}\n`);
const create = (store, key, items) => store.put(key, { value: fileOf(items), expected: undefined }, call());
const failure = (promise) =>
  promise.then(
    () => 'none',
    ({ code, message }) => `${code}: ${message}`,
  );
const DB = { db: { password: 'old' } };
const oldNomad = async () => stopAtEnd(await startNomad(() => startStandIn({ isOld: true })));

async function throughProxy(variables, options) {
  const [tree, proxy] = [await nomad.tree(variables), await proxyTo(nomad.address)];
  return { tree, proxy, store: await tree.open({ address: [proxy.address], ...options }) };
}

describe('the contract', () => {
  const names = ['a~b', 'A-_9', '__proto__', 'nomad'];
  const open = (format) => async () => (await nomad.tree()).open({ format });
  describe('json', () =>
    storeContract(open('json'), { names, bytesOf: (text) => fileOf({ text }), abilities: ['watch', 'getMany'] }));
  describe('fields', () => storeContract(open('fields'), { names, abilities: ['watch'] }));
});

test.for([
  ['a.json', { a: 'x' }, /^invalid-key: .*only ASCII letters/],
  ['é', { a: 'x' }, /^invalid-key/],
  ['x'.repeat(128), { a: 'x' }, /^none/],
  ['x'.repeat(129), { a: 'x' }, /^invalid-key: .*at most 128/],
  ['nomad', { a: 'x' }, /^invalid-key: .*reserved/],
  ['nomad/jobsx', { a: 'x' }, /^invalid-key: .*reserved/],
  ['nomad/job-templates', { a: 'x' }, /^invalid-key: .*reserved/],
  ['nomad/job-templates/a/b', { a: 'x' }, /^invalid-key: .*reserved/],
  ['nomad/job-templates/a', { a: 'x' }, /^none/],
  ['nomad/jobs', { a: 'x' }, /^none/],
  ['nomads/a', { a: 'x' }, /^none/],
  ['empty', {}, /^invalid-value: .*at least one item/],
  ['number', { port: 5432 }, /^invalid-value: the field "port" is not a string/],
  ['fits', { é: 'x'.repeat(65_534) }, /^none/],
  ['large', { é: 'x'.repeat(65_535) }, /^too-large: .*65537 bytes/],
])('kvfs refuses without a request just what Nomad refuses (case %$)', async ([path, Items, expected]) => {
  const { proxy, store } = await throughProxy({}, { prefix: '' });
  const result = await failure(create(store, path, Items));
  expect(result).toMatch(expected);
  expect(proxy.requests.filter(({ method }) => method === 'PUT')).toHaveLength(result === 'none' ? 1 : 0);
  expect((await nomad.request('PUT', `var/${encodeURI(path)}`, { Items })).status).toBe(result === 'none' ? 200 : 400);
});

test('YAML keeps a quoted number as text, and says to quote a bare one', async () => {
  const tree = await nomad.tree();
  const store = await tree.open({ format: 'yaml' });
  const save = (text) => failure(store.put('db', { value: Buffer.from(text), expected: undefined }, call()));
  expect(await save('port: 5432\n')).toMatch(/^invalid-value: .*in quotes/);
  expect([await save('port: "5432"\n'), await tree.get('db')]).toEqual(['none', { port: '5432' }]);
});

test('a change between the read and the write is a conflict, and a deletion is not taken for a lock', async () => {
  const { tree, proxy, store } = await throughProxy(DB);
  const raced = async (rival, work) => {
    await tree.put('db', DB.db);
    const { version } = await store.get('db', call());
    proxy.fault = async ({ method }) => void (method !== 'GET' && (await rival()));
    return [await failure(work(version)), await tree.get('db')];
  };
  const write = (expected) => store.put('db', { value: fileOf({ a: 'ours' }), expected }, call());
  const theirs = () => tree.put('db', { a: 'theirs' });
  const conflict = expect.stringMatching(/^conflict/);
  expect(await raced(theirs, write)).toEqual([conflict, { a: 'theirs' }]);
  expect(await raced(theirs, (version) => store.delete('db', version, call()))).toEqual([conflict, { a: 'theirs' }]);
  expect(await raced(() => nomad.api('DELETE', `var/${tree.prefix}db`), write)).toEqual([conflict, undefined]);
});

test('a listing goes through all pages, and leaves out a neighbour with the same start', async () => {
  const { tree, proxy, store } = await throughProxy({ 'apple/x': { a: 'x' } });
  const names = Array.from({ length: 1001 }, (_, n) => `v${n}`);
  for (const name of names) await tree.put(`app/${name}`, { a: 'x' });
  expect((await store.list('app/', call())).names.toSorted()).toEqual(names.sort());
  expect(proxy.requests).toHaveLength(2);

  // Two pages of different moments are no image.
  proxy.fault = async ({ url }) => {
    if (!url.includes('next_token')) return;
    proxy.fault = () => undefined;
    await nomad.api('DELETE', `var/${tree.prefix}app/v0`);
  };
  expect((await store.track('app/', 'versions')({}, call())).names).toEqual(names.slice(1));
});

test('an image reads only what has changed, and shows one moment', async () => {
  const { tree, proxy, store } = await throughProxy(
    { a: { n: '0' }, b: { n: '0' }, c: { n: '0' } },
    { format: 'fields' },
  );
  const track = store.track('', 'values');
  async function read() {
    const { names, below } = await track({}, call());
    return names.map((name) => `${below.get(name).entries.get('n').value}`);
  }
  expect(await read()).toEqual(['0', '0', '0']);
  await tree.put('b', { n: '1' });
  proxy.requests.length = 0;
  proxy.fault = async ({ url }) => {
    if (!url.startsWith('/v1/var/')) return;
    proxy.fault = () => undefined;
    for (const name of ['a', 'b']) await tree.put(name, { n: '2' });
  };
  expect(await read()).toEqual(['2', '2', '0']);
  expect(proxy.requests.filter(({ url }) => url.includes(`${tree.prefix}c`))).toEqual([]);
});

test('a watch blocks, and after a failure reports a change without blocking', async ({ onTestFinished }) => {
  const { proxy, store } = await throughProxy(DB);
  const events = [];
  onTestFinished(store.watch('', (event) => events.push(event)));
  await expect.poll(() => proxy.requests[1]?.url).toContain('&wait=');
  expect(proxy.requests[1].url).toContain(`&index=${events[0].version}&`);
  proxy.cutConnections();
  const afterFailure = () => events.find((event, n) => !event.error && events[n - 1]?.error);
  await expect.poll(afterFailure).toMatchObject({ changed: true });
});

test('a token that sees nothing is denied, and one that is unknown is told so', async () => {
  const tree = await nomad.tree({ 'app/db': { a: 'x' }, 'other/db': { a: 'x' } });
  const { token, revoke } = await tree.tokenFor({ 'app/*': 'read' });
  const [store, anonymous] = [await tree.open({ token }), await tree.open({ env: { NOMAD_ADDR: nomad.address } })];
  expect((await store.list('', call())).names).toEqual(['app/']);
  expect((await store.list('app/none/', call())).names).toEqual([]);
  expect(await failure(store.list('other/', call()))).toMatch(/^denied: the token sees no variable below/);
  expect(await failure(store.list(`${'long'.repeat(20)}/`, call()))).toMatch(/^denied/);
  expect(await failure(store.checkWrite('app/db', call()))).toMatch(/^denied: .*policy/);
  expect(await failure(anonymous.check('', call()))).toMatch(/^denied: .*Give a token/);
  const shutOut = await tree.open(await tree.tokenFor({ '*': 'read', 'app/*': 'deny' }));
  expect(await failure(shutOut.list('app/', call()))).toMatch(/^denied/);
  await revoke();
  for (const asked of [() => store.get('app/db', call()), () => store.list('', call())])
    expect(await failure(asked())).toMatch(/^unauthenticated/);
});

test("a token for one variable, as a task's is, shows its items, and that it is gone", async () => {
  const tree = await nomad.tree(DB);
  const store = await tree.open({ ...(await tree.tokenFor({ db: 'read' })), format: 'fields' });
  await store.check('db/', call());
  expect((await store.list('db/', call())).names).toEqual(['password']);
  expect((await store.track('db/', 'values')({}, call())).names).toEqual(['password']);
  await nomad.api('DELETE', `var/${tree.prefix}db`);
  await store.check('db/', call());
  expect((await store.list('db/', call())).names).toEqual([]);
  expect((await store.track('db/', 'values')({}, call())).names).toEqual([]);
});

test.for(['with', 'before'])('asking for permission to write changes nothing, on a Nomad %s locks', async (age) => {
  const server = age === 'with' ? nomad : await oldNomad();
  await server.put('asked/db', DB.db);
  const before = await server.api('GET', 'vars?prefix=asked');
  const { token } = await server.createToken({ 'asked/*': 'read write', '*': 'read' });
  const store = await (await nomad.tree()).open({ address: [server.address], token, prefix: '' });
  for (const key of ['asked/db', 'asked/new']) await store.checkWrite(key, call());
  expect(await failure(store.checkWrite('other', call()))).toMatch(/^denied/);
  expect(await server.api('GET', 'vars?prefix=asked')).toEqual(before);
});

test('asking for permission renews no lock, and writes nothing through a proxy that drops the query', async () => {
  const { tree, proxy, store } = await throughProxy(DB);
  await nomad.lock(`${tree.prefix}held`, DB.db, 'kvfs-asks-for-permission');
  expect(await failure(store.checkWrite('held', call()))).toMatch(/^locked/);
  proxy.fault = async ({ method, url, body }) => {
    const reply = await nomad.request(method, url.slice('/v1/'.length).split('?')[0], JSON.parse(body));
    return { status: reply.status, body: reply.body, headers: {} };
  };
  await store.checkWrite('db', call());
  expect(await tree.get('db')).toEqual(DB.db);
});

test('what only an old Nomad refuses, with a 500, is refused with the reason', async () => {
  const { address, token } = await oldNomad();
  const store = await (await nomad.tree()).open({ address: [address], token, prefix: '' });
  expect(await failure(create(store, 'db', { a: 'x'.repeat(16_384) }))).toMatch(/^too-large: .*16KiB/);
  expect(await failure(create(store, 'nomad/sentinel', DB.db))).toMatch(/^invalid-key: .*only paths at/);
});

test.for([
  ['rpc error: ACL token expired', /^unauthenticated/],
  ['Server error authenticating request\n', /^unavailable: .*has the token expired/],
])('an expired token that gives the 500 %j is named', async ([body, expected]) => {
  const { proxy, store } = await throughProxy();
  proxy.fault = ({ url }) => /cas=|vars/.test(url) && { status: 500, headers: {}, body };
  expect(await failure(create(store, 'db', DB.db))).toMatch(expected);
});

test('the empty results of an agent that shuts down are neither an absence nor a success', async () => {
  const { proxy, store } = await throughProxy(DB);
  const { version } = await store.get('db', call());
  const hollow = (status, body) => ({ status, body, headers: { 'x-nomad-index': 0 } });
  proxy.fault = ({ method }) => method === 'DELETE' && hollow(204);
  expect(await failure(store.delete('db', version, call()))).toMatch(/^uncertain/);
  proxy.fault = ({ url }) => (url.startsWith('/v1/vars') ? hollow(200, '[]') : hollow(404, 'variable not found'));
  for (const asked of [() => store.get('db', call()), () => store.hasChildren('', call())])
    expect(await failure(asked())).toMatch(/^unavailable: .*shuts down/);
  proxy.fault = () => ({ status: 200, body: 'null', headers: {} });
  expect(await failure(store.checkWrite('db', call()))).toMatch(/^unavailable: .*shuts down/);
});

test('a write without a leader is known not to have landed, and one that Raft lost is not', async () => {
  const { proxy, store } = await throughProxy();
  const failing = (body) => {
    proxy.fault = ({ method }) => method === 'PUT' && { status: 500, headers: {}, body };
    return failure(create(store, 'db', DB.db));
  };
  expect(await failing('rpc error: No cluster leader')).toMatch(/^unavailable/);
  expect(await failing('rpc error: failed to get conn: connection refused')).toMatch(/^unavailable/);
  expect(await failing('rpc error: raft apply failed: leadership lost while committing log')).toMatch(/^uncertain/);
});

test('a variable that cannot be decrypted fails alone', async () => {
  const { proxy, store } = await throughProxy({ ...DB, lost: DB.db });
  proxy.fault = ({ url }) => url.includes('/lost?') && { status: 500, headers: {}, body: 'no such key "a" in keyring' };
  expect(await failure(store.get('lost', call()))).toMatch(/^rejected: .*keyring/);
  const read = await store.getMany(new Map([['db'], ['lost']]), call());
  expect([...read.keys()]).toEqual(['db']);
  expect(await store.track('', 'values')({}, call())).toBeUndefined();
});

test("another server's answer is neither an absence nor a success", async () => {
  const { proxy, store } = await throughProxy(DB);
  const { version } = await store.get('db', call());
  proxy.fault = ({ method }) => method !== 'GET' && { status: method === 'PUT' ? 200 : 204, json: {} };
  expect(await failure(create(store, 'new', { a: 'x' }))).toMatch(/^uncertain/);
  expect(await failure(store.delete('db', version, call()))).toMatch(/^uncertain/);
  proxy.fault = ({ url }) => (url.startsWith('/v1/vars') ? { status: 200, json: [] } : { status: 404, json: {} });
  for (const asked of [() => store.get('db', call()), () => store.hasChildren('', call())])
    expect(await failure(asked())).toMatch(/^rejected: .*does not answer as/);
});

test('the namespace, region and proxy password go with each request, and a wrong one is named', async () => {
  const { tree, proxy } = await throughProxy();
  await nomad.api('POST', 'namespace/team', { Name: 'team' });
  const env = { ...tree.env, NOMAD_ADDR: proxy.address, NOMAD_NAMESPACE: 'team', NOMAD_HTTP_AUTH: 'me:pw' };
  const store = await tree.open({ env });
  await store.check('', call());
  await create(store, 'db', { a: 'x' });
  expect([await tree.get('db'), await tree.get('db?namespace=team')]).toEqual([undefined, { a: 'x' }]);
  expect(proxy.requests.at(-1).headers.authorization).toBe('Basic bWU6cHc=');
  const checked = async (more) => failure(tree.open({ env: { ...env, ...more } }).then((one) => one.check('', call())));
  expect(await checked({ NOMAD_NAMESPACE: 'taem' })).toMatch(/has no namespace "taem"/);
  expect(await checked({ NOMAD_NAMESPACE: '*' })).toMatch(/must name one Nomad namespace/);
  expect(await checked({ NOMAD_REGION: 'mars' })).toMatch(/No path to region.*NOMAD_REGION/);
});

test.for([
  ['https://nomad.test/ui/variables/var/app/db@default', /^NOMAD_ADDR is a page.* to https:..nomad.test, .*--prefix/],
  ['http://[::1]:4646/nomad/ui/variables/path/app', /a page.* to http:..\[::1\]:4646.nomad, /],
  ['nomad.test:4646/ui/jobs/web@prod/variables', /a page.* to nomad.test:4646, .*--namespace/],
  ['https://me:hunter2@nomad.test/ui/variables/var/db@default', /^(?!.*hunter2).*user name or password/],
  ['https://me:hunter2/ui/jobs/x@nomad.test', /^(?!.*hunter2).*user name or password/],
])('the address %s is refused for what it is', ([NOMAD_ADDR, message]) => {
  expect(() => describeSettings({ env: { NOMAD_ADDR } })).toThrow(message);
});

test.for([
  [{ NOMAD_ADDR: 'https://proxy.test/nomad/ui/variables' }, 'https://proxy.test/nomad, namespace "default"'],
  [{}, 'http://127.0.0.1:4646, namespace "default"'],
  [{ NOMAD_ADDR: 'nomad.test', NOMAD_CACERT: '/ca.pem' }, 'https://nomad.test:4646, namespace "default"'],
  [
    { NOMAD_ADDR: 'https://nomad.test/ui/variables', NOMAD_REGION: 'eu' },
    'https://nomad.test, namespace "default", region "eu"',
  ],
])('with %j it names the server that it would use', ([env, label]) => {
  expect(describeSettings({ env }).label).toBe(`Nomad at ${label}`);
});
