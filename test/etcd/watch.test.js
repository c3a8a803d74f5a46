import { expect, test } from 'vitest';
import { select } from '../../src/store/selection.ts';
import { until } from '../support/processes.js';
import { freeze } from '../support/slow-store.js';
import { isWatch } from './proxy.js';
import { openStore, proxyFor, shareEtcd, valuesSent } from './support.js';

const useEtcd = shareEtcd();

const reported = (events, { header }) =>
  until(() => events.some(({ changed, version }) => changed && Number(version) >= Number(header.revision)));

async function watchThroughProxy(keys, selection) {
  const etcd = await useEtcd(keys);
  const proxy = await proxyFor(etcd);
  const store = await openStore({ ...etcd, url: proxy.address });
  return { etcd, proxy, watch: () => store.events(selection) };
}

test('a watch survives a compaction of the revisions that it needs', async () => {
  const { etcd, proxy, watch } = await watchThroughProxy();
  const { held, thaw } = freeze(proxy, isWatch);
  const events = watch();
  await until(() => held.length > 0);
  await etcd.put('key', 'one');
  const missed = await etcd.put('key', 'two');
  await etcd.compact();
  thaw();
  await reported(events, missed);
  await reported(events, await etcd.put('key', 'three'));
  expect(events.filter(({ error }) => error)).toEqual([]);
});

test('with patterns, a watch reports writes and deletions, and is sent no value', async () => {
  const { etcd, proxy, watch } = await watchThroughProxy({ a: 'x', hidden: 'x' }, select({ exclude: ['hidden'] }, ''));
  const events = watch();
  await until(() => events.length > 0);
  await reported(events, await etcd.put('hidden', 'y'));
  await reported(events, await etcd.remove('a'));
  expect(proxy.requests.filter(isWatch)).toEqual([]);
  expect(valuesSent(proxy)).toEqual([]);
});

test('a member that is behind does not vouch', async () => {
  const { proxy, watch } = await watchThroughProxy();
  // A header with revision 1,000,000.
  const ahead = { message: Buffer.from('0a0418c0843d', 'hex') };
  proxy.fault = (request) => (isWatch(request) ? undefined : ahead);
  const events = watch();
  expect((await until(() => events[0])).error.message).toContain('is behind');
});

// A round lasts 5 s, so these share the wait.
test('from round to round, a watch vouches, misses nothing, and notices a silent connection', async () => {
  async function idle(etcd) {
    const events = (await openStore(etcd)).events();
    await until(() => events.length > 0);
    await (await useEtcd()).put('elsewhere', 'x');
    await until(() => events.length > 1);
    expect(events.slice(0, 2)).toMatchObject([{ changed: true }, { changed: false }]);
  }
  async function changeBetweenRounds() {
    const { etcd, proxy, watch } = await watchThroughProxy({ key: 'x' });
    const events = watch();
    await until(() => events.length > 0);
    const { held, thaw } = freeze(proxy);
    await until(() => held.length > 0);
    const change = await etcd.remove('key');
    thaw();
    await reported(events, change);
  }
  async function silence() {
    const { proxy, watch } = await watchThroughProxy();
    const events = watch();
    await until(() => events.length > 0);
    // Only the stream is lost, and new requests pass.
    const stream = proxy.requests.findLast(isWatch);
    proxy.silenced = (request) => request === stream;
    await until(() => events.length > 1);
    expect(events[0].validFor).toBeLessThanOrEqual(8000);
    expect(events[1].error.message).toContain('silent');
    expect(await until(() => events[2])).toMatchObject({ changed: true });
  }
  await Promise.all([useEtcd().then(idle), changeBetweenRounds(), silence()]);
});
