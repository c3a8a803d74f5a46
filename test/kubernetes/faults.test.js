import fc from 'fast-check';
import { expect, test } from 'vitest';
import { callWithin } from '../../src/store/call.ts';
import { update } from '../../src/store/update.ts';
import { workUnderFaults } from '../support/fault-run.js';
import { IS_REAL, useCluster } from '../support/kubernetes/fixtures.js';
import { runs } from '../support/property.js';
import { FAULTS } from '../support/proxy.js';
import { mountInTime } from '../support/slow-store.js';

const cluster = useCluster();

test('under random faults no acknowledged write is lost, and no append is doubled', { timeout: 0 }, async () => {
  const namespace = await cluster.namespace({ 'secrets/app': { fixed: 'fixed' } });
  const proxy = await cluster.proxy();
  const args = ['--prefix', `${namespace.name}/secrets/app`, '--timeout', '1s'];
  const mounts = await Promise.all([1, 2].map(() => mountInTime(cluster, args, { address: proxy.address })));
  const { numRuns, seed } = runs(IS_REAL ? 300 : 30);
  const plan = fc.sample(fc.nat(FAULTS.length * 20 - 1), { numRuns: 997, seed, unbiased: true });
  const faults = {};
  proxy.fault = () => {
    const fault = FAULTS[plan[proxy.requests.length % plan.length]];
    if (fault) faults[fault] = (faults[fault] ?? 0) + 1;
    return fault;
  };
  const read = async (key) => (await namespace.fields('secrets/app'))[key];
  const isDone = ({ acknowledged }) => acknowledged >= numRuns && FAULTS.every((fault) => faults[fault]);
  const verify = await workUnderFaults(mounts, read, isDone);
  proxy.fault = () => undefined;
  console.log('kubernetes:', JSON.stringify({ requests: proxy.requests.length, faults, ...(await verify()) }));
});

test.for(['reset', '429', '500', 'lost reply', 'late 500', 'cut body', { status: 200, json: { ok: true } }])(
  'an append lands once after %j',
  async (fault) => {
    const namespace = await cluster.namespace({ 'configmaps/app': { log: '1' } });
    const proxy = await cluster.proxy();
    const store = await cluster.store({ address: proxy.address });
    const [key, call] = [`${namespace.name}/configmaps/app/log`, callWithin(20_000)];
    const faults = [fault];
    proxy.fault = ({ method }) => (method === 'PUT' ? faults.pop() : undefined);
    const modify = ({ value }) => Buffer.from(`${value}2`);
    await update(store, key, { base: await store.get(key, call), modify, appends: true }, call);
    expect([faults, await namespace.fields('configmaps/app')]).toEqual([[], { log: '12' }]);
  },
);

test.for([
  [404, { message: 'no route' }],
  [404, { kind: 'Status', reason: 'NotFound', details: {} }],
  [200, { status: 'ok' }],
])('the answer %i %j is never taken for absence', async ([status, json]) => {
  const proxy = await cluster.proxy();
  const store = await cluster.store({ address: proxy.address, format: 'json' });
  proxy.fault = () => ({ status, json });
  for (const ask of [(call) => store.get('app/secrets/db', call), (call) => store.list('app/secrets/', call)])
    await expect(ask(callWithin(20_000))).rejects.toMatchObject({ code: 'rejected' });
});
