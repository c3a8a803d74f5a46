import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { createMeter } from '../../src/store/feed/cost.ts';
import { call, openStore } from '../support/consul-store.js';
import { proxyTo, useConsul } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { runs } from '../support/property.js';
import { sync } from '../support/sync.js';

const keysIn = (dirs, files, value) =>
  Object.fromEntries(Array.from({ length: dirs * files }, (_, n) => [`dir-${n % dirs}/key-${n}`, value]));
const blocks = ({ url }) => url.includes('wait=');
const CHANGED = { isChanged: true, isCheck: false };
const CHECK = { isChanged: false, isCheck: true };

function textsOf({ entries, below }, dir = '') {
  const own = [...entries].map(([name, { value }]) => [dir + name, value.toString()]);
  return Object.assign(Object.fromEntries(own), ...[...below].map(([name, image]) => textsOf(image, dir + name)));
}

/** A tree that is too heavy to be read whole at each change, and a tracker that has read it once. */
async function trackLargeTree(options) {
  const consul = await useConsul({ 'dir-1': 'begins other keys', 'dir-2/': '', '': '' });
  for (const [key, value] of Object.entries(keysIn(30, 2, 'v'.repeat(30_000)))) await consul.put(key, value);
  const proxy = await proxyTo(consul.address);
  const tracker = openStore({ ...consul, address: proxy.address }, options).track('', 'values');
  async function read(reason = CHANGED) {
    const meter = createMeter();
    return { texts: textsOf(await tracker(reason, { ...call(), meter })), ...meter };
  }
  return { consul, proxy, read, first: await read() };
}

test('sync of 1,000 keys in 50 folders starts with 5 requests, and reads a write with one, compressed', async () => {
  const consul = await useConsul(keysIn(50, 20, 'x'.repeat(200)));
  const proxy = await proxyTo(consul.address);
  const syncer = await sync(consul.args(proxy.address));
  const waiting = () => proxy.requests.filter((request) => blocks(request) && !request.reply);
  await until(() => waiting().length === 2);
  const asked = () => proxy.requests.filter((request) => !blocks(request));
  expect(asked()).toHaveLength(3);

  await consul.put('dir-7/new', 'one');
  await expect.poll(() => syncer.read('dir-7/new')).toBe('one');
  expect(asked().slice(3)).toMatchObject([{ reply: { headers: { 'content-encoding': 'gzip' } } }]);
  expect(asked()[3].reply.body.length).toBeLessThan(50_000);

  // These are 220 keys.
  await consul.api('DELETE', `kv/${consul.prefix}dir-1?recurse`);
  await expect.poll(() => syncer.read('dir-19/key-19')).toBeUndefined();
  expect(asked().length).toBeLessThan(15);
});

test('a check of an unchanged tree fetches no value, and finds what a new policy shows', async () => {
  const consul = await useConsul({ a: 'one', 'dir/b': 'two', 'dir/c': 'three' }, { acls: true });
  const token = await consul.createToken({ '': 'read', '=dir/b': 'deny' });
  const proxy = await proxyTo(consul.address);
  const tracker = openStore({ ...consul, address: proxy.address }, { token: token.secret }).track('', 'values');
  const image = await tracker(CHECK, call());
  expect(await tracker(CHECK, call())).toBe(image);
  expect(proxy.requests.map(({ url }) => /keys|recurse/.exec(url)[0])).toEqual(['recurse', 'keys']);
  await token.change({ '': 'read', '=dir/c': 'deny' });
  await expect.poll(async () => textsOf(await tracker(CHECK, call()))).toEqual({ a: 'one', 'dir/b': 'two' });
});

test('of a large tree only the part with a hot key is read, without a listing of each folder', async () => {
  const { consul, read, first } = await trackLargeTree();
  for (let n = 0; n < 3; n++) {
    await consul.put('dir-17/key-17', `${n}`);
    const { texts, requests, decodedBytes } = await read();
    expect(texts['dir-17/key-17']).toBe(`${n}`);
    expect(decodedBytes).toBeLessThan(first.decodedBytes / 2);
    expect(requests).toBeLessThan(20);
  }
});

test('after any changes, the image of a large tree is what Consul has', async () => {
  const { consul, read, first } = await trackLargeTree();
  const key = fc.constantFrom(
    ...['', 'a', 'dir', 'dir-', 'dir-/', 'dir-/a', 'dir-1', 'dir-1/', 'dir-1/key-1', 'dir-1/a/b', 'dir-10/a'],
    ...['dir-2/', 'dir-20', 'dir-x/a', 'dir-9/key-9', 'dir-9/key-39', 'z/', 'z/é'],
  );
  const change = fc.oneof(
    key.map((name) => (n) => consul.putAll({ [name]: `${n}` })),
    key.map((name) => () => consul.remove(name)),
    fc
      .constantFrom('dir-9/', 'dir-8', 'z')
      .map((name) => () => consul.api('DELETE', `kv/${consul.prefix}${name}?recurse`)),
  );
  const lengths = (texts) =>
    Object.entries(texts)
      .map(([name, text]) => `${name} ${text.slice(0, 9)}`)
      .sort();
  let [count, inParts] = [0, 0];
  for (const changes of fc.sample(fc.array(change, { minLength: 1, maxLength: 3 }), runs(40))) {
    for (const apply of changes) await apply(count++);
    const { texts, decodedBytes } = await read();
    expect(lengths(texts)).toEqual(lengths(await consul.all()));
    if (decodedBytes < first.decodedBytes / 2) inParts++;
  }
  expect(inParts).toBeGreaterThan(10);
});

test.for(['dir-3/key-3', 'dir-5/key-5'])(
  'after a change of %s, a transaction shows whole wherever it falls among the requests',
  async (likely) => {
    const { consul, proxy, read } = await trackLargeTree();
    const [hot, cold] = ['dir-3/key-3', 'dir-8/key-8'];
    for (let position = 0, isReached = true; isReached; position++) {
      await consul.put(likely, `warm ${position}`);
      await read();
      await consul.put(hot, 'before');
      let requests = 0;
      let writing;
      proxy.fault = () =>
        requests++ === position ? (writing = consul.putAll({ [hot]: `${position}`, [cold]: `${position}` })) : writing;
      const { texts } = await read();
      proxy.fault = () => undefined;
      expect(texts[hot] === `${position}`, `at request ${position}`).toBe(texts[cold] === `${position}`);
      isReached = writing !== undefined;
      if (isReached) expect((await read()).texts).toMatchObject({ [hot]: `${position}`, [cold]: `${position}` });
    }
  },
);

test('a recursive delete from above the parts shows, although older deletions keep their indexes still', async () => {
  const { consul, read } = await trackLargeTree();
  for (let n = 0; n < 30; n++) await consul.remove(`dir-${n}/key-${n}`);
  await read();
  await consul.put('', 'the only key that is likely to change');
  await read();
  await consul.api('DELETE', `kv/${consul.prefix}dir?recurse`);
  expect(Object.keys((await read()).texts)).toEqual(['']);
});

test('with --consistency stale, an answer from before what the watch reported is asked for from the leader', async () => {
  const consul = await useConsul({ key: 'one' });
  const proxy = await proxyTo(consul.address);
  const tracker = openStore({ ...consul, address: proxy.address }, { consistency: 'stale' }).track('', 'values');
  const { stamp } = await tracker(CHANGED, call());
  await tracker({ ...CHANGED, reported: stamp }, call());
  await tracker({ ...CHANGED, reported: `${parseInt(stamp) + 1}:1` }, call());
  expect(proxy.requests.map(({ url }) => url.includes('stale'))).toEqual([true, true, true, false]);
});

test('beside a hot key, the cache confirms its answers from the feed, and still shows each kind of change', async () => {
  const keys = keysIn(10, 20, 'x');
  const consul = await useConsul(keys);
  const proxy = await proxyTo(consul.address);
  const store = openStore({ ...consul, address: proxy.address });
  const cache = new CachedStore(store, { ttl: 1, maxBytes: 1e7, staleIfError: 0, counters: createCounters() });
  onTestFinished(() => cache.stopWatching());
  let doubts = 0;
  cache.onDoubt(() => doubts++);
  const read = async (key) => (await cache.get(key, call()))?.value.toString();
  const ask = (key) => Promise.all([read(key), cache.hasChildren(`${key}/`, call())]);
  // In this order no read looks like part of a walk.
  const names = Object.keys(keys).slice(0, 40);
  async function requestsAfterChange() {
    const before = doubts;
    await consul.put('hot', `${before}`);
    await until(() => doubts > before);
    const sent = proxy.requests.length;
    for (const key of names) await ask(key);
    await cache.list('dir-3/', call());
    return proxy.requests.slice(sent).filter((request) => !blocks(request)).length;
  }
  await expect.poll(requestsAfterChange, { timeout: 60_000 }).toBeLessThanOrEqual(2);

  await consul.putAll({ 'dir-0/key-0': 'new', 'dir-1/key-1/below': '', 'dir-3/added': '' });
  await consul.remove('dir-2/key-2');
  const seen = async () => {
    await requestsAfterChange();
    const listed = (await cache.list('dir-3/', call())).names.includes('added');
    return [...(await Promise.all(names.slice(0, 3).map(ask))), listed];
  };
  await expect.poll(seen).toEqual([['new', false], ['x', true], [undefined, false], true]);
});
