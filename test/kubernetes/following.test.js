import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { callWithin } from '../../src/store/call.ts';
import { NAMES_ONLY } from '../../src/store/selection.ts';
import { outcome } from '../support/fixtures.js';
import { isWatch } from '../support/kubernetes/client.js';
import { IS_REAL, useCluster } from '../support/kubernetes/fixtures.js';
import { until } from '../support/processes.js';
import { sync } from '../support/sync.js';

const cluster = useCluster();

async function watching(kind = 'secrets', prepare = () => {}, selection = undefined) {
  const [namespace, proxy] = [await cluster.namespace({ [`${kind}/db`]: { key: 'old' } }), await cluster.proxy()];
  const store = await cluster.store({ address: proxy.address });
  const events = [];
  const put = (key) => namespace.put(`${kind}/db`, { key });
  prepare(proxy, put);
  onTestFinished(store.watch(`${namespace.name}/${kind}/`, (event) => events.push(event), selection));
  const watches = () => proxy.requests.filter(isWatch);
  async function expectToReport(value) {
    events.length = 0;
    await put(value);
    await expect.poll(() => events.map(({ changed }) => changed)).toContain(true);
  }
  return { namespace, proxy, events, watches, expectToReport };
}

const versionIn = ({ url }) => Number(/resourceVersion=(\d+)/.exec(url)[1]);

test('a watch whose history is gone starts again from the present, and is no error', async () => {
  const { events, watches, expectToReport } = await watching('configmaps', (proxy, put) => {
    proxy.fault = async (request) => {
      if (!isWatch(request)) return;
      proxy.fault = () => undefined;
      for (const value of ['one', 'two']) await put(value);
      await cluster.compact();
    };
  });
  await until(() => watches().length > 1);
  const [first, second] = watches().map(versionIn);
  expect(second).toBeGreaterThan(first + 1);
  expect(events.slice(0, 3)).toMatchObject([{ changed: true }, { changed: true, validFor: 0 }, { changed: true }]);
  await expectToReport('new');
});

test.for(IS_REAL ? ['metadata', 'names'] : ['names'])(
  'a watch of %s that the server ends goes on from its last event, and reports no change',
  async (form) => {
    const { namespace, events, watches, expectToReport } = await watching(
      'secrets',
      undefined,
      form === 'names' ? NAMES_ONLY : undefined,
    );
    await until(() => watches().length > 0);
    await expectToReport('one');
    events.length = 0;
    const before = watches().length;
    cluster.hurryWatches();
    await until(() => watches().length > before);
    expect(versionIn(watches().at(-1))).toBeGreaterThanOrEqual(
      Number((await namespace.object('secrets/db')).metadata.resourceVersion),
    );
    expect(new Set(events.map(({ changed }) => changed))).toEqual(new Set([false]));
    await expectToReport('two');
  },
);

test.runIf(IS_REAL)('a watch that falls silent stops vouching, and recovers', async () => {
  const { proxy, events, watches, expectToReport } = await watching();
  await until(() => watches().length > 0);
  proxy.silent = true;
  await until(() => events.some(({ error }) => error));
  proxy.silent = false;
  await until(() => events.at(-1).changed);
  await expectToReport('new');
});

test('sync follows both kinds, reads only what has changed, and catches up after an outage', async () => {
  const namespace = await cluster.namespace({
    'secrets/db': { key: 'old' },
    'secrets/gone': { a: '' },
    'configmaps/app': { a: '1' },
  });
  const proxy = await cluster.proxy();
  const syncer = await sync([...cluster.args({ address: proxy.address }), '--prefix', namespace.name]);
  expect([syncer.read('secrets/db/key'), syncer.read('configmaps/app/a')]).toEqual(['old', '1']);
  await until(() => proxy.requests.filter(isWatch).length >= 2);
  await namespace.put('configmaps/app', { a: '2' });
  await expect.poll(() => syncer.read('configmaps/app/a')).toBe('2');

  proxy.requests.length = 0;
  await namespace.put('secrets/db', { key: 'new' });
  await expect.poll(() => syncer.read('secrets/db/key')).toBe('new');
  const withValues = proxy.requests.filter(({ headers }) => headers.accept === 'application/json');
  expect(withValues.map(({ url }) => url)).toContain(`/api/v1/namespaces/${namespace.name}/secrets/db`);
  expect(withValues.filter(({ url }) => url.includes('limit='))).toEqual([]);

  proxy.fault = () => 'reset';
  proxy.cutConnections();
  await Promise.all([namespace.remove('secrets/gone'), namespace.put('secrets/added', { b: '3' })]);
  expect(syncer.read('secrets/gone/a')).toBe('');
  proxy.fault = () => undefined;
  await expect.poll(() => [syncer.read('secrets/gone/a'), syncer.read('secrets/added/b')]).toEqual([undefined, '3']);
});

test('a tracker misses no change that its watch had no line for', async () => {
  const [namespace, proxy] = [await cluster.namespace({ 'secrets/db': { key: 'old' } }), await cluster.proxy()];
  const store = await cluster.store({ address: proxy.address });
  const [dir, events] = [`${namespace.name}/secrets/`, []];
  const track = store.track(dir, 'values');
  const read = async () =>
    `${(await track({ isChanged: true }, callWithin(20_000))).below.get('db/').entries.get('key').value}`;
  expect(await read()).toBe('old');
  await namespace.put('secrets/db', { key: 'new' });
  onTestFinished(store.watch(dir, (event) => events.push(event)));
  await until(() => events.length > 0);
  expect(await read()).toBe('new');
});

test('a mount of the whole cluster sees changes and new namespaces through its watch', async () => {
  const namespace = await cluster.namespace({ 'configmaps/app': { key: 'old' } });
  const mount = await cluster.mount(['--cache-ttl', '1h']);
  await until(async () => (await mount.status()).cache.watched);
  const read = () => outcome(mount.read(`${namespace.name}/configmaps/app/key`));
  expect(await read()).toBe('old');
  await namespace.put('configmaps/app', { key: 'new' });
  await expect.poll(read).toBe('new');
  await mount.sh('ls');
  const { name } = await cluster.namespace();
  await expect.poll(() => mount.sh('ls')).toContain(name);
});

test('a value that --exclude leaves out is never fetched, not even in an annotation', async () => {
  const [namespace, proxy] = [await cluster.namespace({ 'secrets/shown': { key: 'old' } }), await cluster.proxy()];
  const hide = (value) =>
    namespace.put('secrets/hidden', { key: value }, { metadata: { annotations: { copy: value } } });
  await hide('hunter2');
  const syncer = await sync([
    ...cluster.args({ address: proxy.address }),
    '--prefix',
    `${namespace.name}/secrets`,
    '--exclude',
    'hidden',
  ]);
  await until(() => proxy.requests.some(isWatch));
  await hide('hunter2!');
  await namespace.put('secrets/shown', { key: 'new' });
  await expect.poll(() => syncer.read('shown/key')).toBe('new');
  const bodies = proxy.requests.flatMap(({ reply }) =>
    reply ? `${reply.headers['content-encoding'] ? gunzipSync(reply.body) : reply.body}` : [],
  );
  expect(bodies.join()).toContain(btoa('new'));
  expect(bodies.join()).not.toMatch(new RegExp(`hunter2|${btoa('hunter')}`));
  for (const { url, headers } of proxy.requests.filter(isWatch))
    expect(url + headers.accept).toMatch(/includeObject=None.*as=Table/);
});
