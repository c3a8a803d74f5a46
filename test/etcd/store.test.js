import { beforeAll, describe, expect, test } from 'vitest';
import { InvalidKeyError, TooLargeError, UnavailableError, UncertainError } from '../../src/store/errors.ts';
import { entryIn } from '../../src/store/feed/image.ts';
import { update } from '../../src/store/update.ts';
import { storeContract } from '../store/contract.js';
import { etcdClient, startEtcd } from '../support/etcd.js';
import { stopAtEnd } from '../support/fixtures.js';
import { isTransaction } from './proxy.js';
import { call, openStore, pairsSent, proxyFor, shareEtcd, valuesSent } from './support.js';

const useEtcd = shareEtcd();
const abilities = ['transact', 'watch', 'getMany', 'scan'];
const many = (count, name, value = 'x') =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [name(n), value]));

describe('the contract', () => {
  // The contract's flags are a lease here.
  beforeAll(async () => (await useEtcd()).api('lease/grant', { ID: 42, TTL: 3600 }));
  storeContract(async () => openStore(await useEtcd()), { abilities });
});

test('a value that is too large is refused with the reason, and the old one stays', async () => {
  const store = await openStore(await useEtcd());
  const value = Buffer.from(Array.from({ length: 1500 * 1024 }, (_, n) => n % 251));
  const { version } = await store.create('large', value);
  // etcd has one limit for Raft, and a higher one for gRPC.
  for (const size of [1600, 2100]) {
    const write = store.put('large', { value: Buffer.alloc(size * 1024), expected: version }, call());
    await expect(write).rejects.toThrow(TooLargeError);
    await expect(write).rejects.toThrow('--max-request-bytes');
  }
  expect((await store.get('large', call())).value.equals(value)).toBe(true);
});

test('a listing skips large subdirectories, and is sent no value', async () => {
  const etcd = await useEtcd({
    ...many(3000, (n) => `${'ab'[n % 2]}/${n}`),
    a: '',
    a0: '',
    'a.': '',
    'é/x': '',
    '': '',
  });
  const proxy = await proxyFor(etcd);
  const store = await openStore({ ...etcd, url: proxy.address });
  expect(await store.names('')).toEqual(['', 'a', 'a.', 'a/', 'a0', 'b/', 'é/']);
  expect(pairsSent(proxy).length).toBeLessThan(600);
  expect(valuesSent(proxy)).toEqual([]);
});

describe.for([
  ['a listing', (store) => store.names('')],
  ['a scan', async (store) => [...(await store.scan('', 'values', call())).keys()]],
])('%s of several pages', ([, namesIn]) => {
  test.for([
    ['shows its first revision', false, ['b']],
    ['starts again after a compaction', true, ['y']],
  ])('%s', async ([, compacts, expected]) => {
    const keys = many(600, (n) => `m${n}`);
    const etcd = await useEtcd({ ...keys, b: '' });
    const proxy = await proxyFor(etcd);
    proxy.fault = async () => {
      if (proxy.requests.length !== 2) return;
      await etcd.putAll({ b: undefined, y: '' });
      if (compacts) await etcd.compact();
    };
    const names = await namesIn(await openStore({ ...etcd, url: proxy.address }));
    expect(names).toEqual([...expected, ...Object.keys(keys)].sort());
  });
});

test('an image is sent only the values that changed, and loses deleted keys', async () => {
  const etcd = await useEtcd(many(300, (n) => `dir/${n}`));
  const proxy = await proxyFor(etcd);
  const track = (await openStore({ ...etcd, url: proxy.address })).track('', 'values');
  const read = async () => {
    proxy.requests.length = 0;
    const image = await track({ isChanged: true, isCheck: false }, call());
    const keys = image.below.get('dir/').names.map((name) => `dir/${name}`);
    expect(Object.fromEntries(keys.map((key) => [key, `${entryIn(image, key).value}`]))).toEqual(await etcd.all());
    return { values: valuesSent(proxy).length, requests: proxy.requests.length };
  };
  await read();
  await etcd.putAll({ 'dir/1': 'changed', 'dir/new': 'new' });
  expect(await read()).toEqual({ values: 2, requests: 1 });
  await etcd.putAll({ 'dir/2': undefined, 'dir/newer': 'as many keys as before' });
  expect(await read()).toEqual({ values: 1, requests: 2 });
});

test('an image is read afresh after a restore has taken the revision back', async () => {
  const etcd = await useEtcd({ key: 'before' });
  const proxy = await proxyFor(etcd);
  await etcd.put('key', 'lost');
  const track = (await openStore({ ...etcd, url: proxy.address })).track('', 'values');
  const read = async () => `${entryIn(await track({ isChanged: true, isCheck: false }, call()), 'key').value}`;
  expect(await read()).toBe('lost');
  const restored = etcdClient(stopAtEnd(await startEtcd()).url, etcd.prefix);
  await restored.put('key', 'before');
  proxy.turnTo(restored.url);
  expect(await read()).toBe('before');
});

test('a key that is not UTF-8 is listed, fails alone, and is never taken for another', async () => {
  const etcd = await useEtcd({ good: 'good', 'twin\uFFFD': 'text' });
  for (const name of ['bad\xff', 'dir\xfe/key', 'twin\xff']) await etcd.put(Buffer.from(name, 'latin1'), 'bytes');
  const store = await openStore(etcd);
  expect(await store.names('')).toEqual(['bad\uFFFD', 'dir\uFFFD/', 'good', 'twin\uFFFD']);
  await expect(store.read('bad\uFFFD')).rejects.toThrow(InvalidKeyError);
  await expect(store.names('dir\uFFFD/')).rejects.toThrow(InvalidKeyError);
  expect([await store.read('good'), await store.read('twin\uFFFD')]).toEqual(['good', 'text']);
  expect(await store.scan('', 'values', call())).toBeUndefined();
});

test('a key whose lease has ended is not brought back for good', async () => {
  const etcd = await useEtcd();
  const { ID } = await etcd.api('lease/grant', { TTL: 3600 });
  await etcd.put('key', 'old', ID);
  const store = await openStore(etcd);
  const base = await store.get('key', call());
  await etcd.api('lease/revoke', { ID });
  await expect(update(store, 'key', { base, modify: () => Buffer.from('new') }, call())).rejects.toThrow('lease');
  expect(await etcd.all()).toEqual({});
});

test("a reply that is not etcd's proves neither absence nor a write", async () => {
  const proxy = await proxyFor(await useEtcd());
  const store = await openStore({ url: proxy.address });
  proxy.fault = () => ({ message: [] });
  await expect(store.read('key')).rejects.toThrow(UnavailableError);
  await expect(store.create('key', 'x')).rejects.toThrow(UncertainError);
  proxy.fault = ({ message }) => ({ code: 3, words: `cannot parse ${message}` });
  await expect(store.create('key', 'secret')).rejects.toThrow("(gRPC code 3, not in etcd's words)");
});

test('a full store says so, every refused write is absent, and keys can be read and deleted', async () => {
  const etcd = etcdClient(stopAtEnd(await startEtcd(['--quota-backend-bytes', '1000000'])).url, '/');
  const store = await openStore(etcd);
  const write = (key) => update(store, key, { modify: () => Buffer.alloc(100_000) }, call());
  const written = [];
  const fill = async () => {
    for (let n = 0; ; n++) written.push(await write(`${n}`).then(() => `${n}`));
  };
  await expect(fill()).rejects.toThrow('is full (NOSPACE)');
  expect(await store.names('')).toEqual(written.sort());
  await store.delete('0', (await store.get('0', call())).version, call());
  expect(await etcd.get('0')).toBeUndefined();
});

test('a write that lands although etcd answers NOSPACE counts as written', async () => {
  const etcd = await useEtcd();
  const proxy = await proxyFor(etcd);
  // etcd does this if the store fills between its two checks of the quota, which a test cannot arrange.
  const full = { code: 8, words: 'etcdserver: mvcc: database space exceeded', late: true };
  proxy.fault = (request) => (isTransaction(request) ? full : undefined);
  const store = await openStore({ ...etcd, url: proxy.address });
  const entry = await update(store, 'key', { modify: () => Buffer.from('x') }, call());
  expect(entry.version).toBe((await etcd.pair('key')).mod_revision);
});
