import fc from 'fast-check';
import { expect, test } from 'vitest';
import { etcdClient, startEtcdCluster } from '../support/etcd.js';
import { workUnderFaults } from '../support/fault-run.js';
import { mount, outcome, stopAtEnd } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { runs } from '../support/property.js';
import { FAULTS } from '../support/proxy.js';
import { mountInTime } from '../support/slow-store.js';
import { argsFor, openStore, proxyFor, shareEtcd } from './support.js';

const useEtcd = shareEtcd();

test('under random faults no acknowledged write is lost, and no append is doubled', { timeout: 0 }, async () => {
  const etcd = await useEtcd({ fixed: 'fixed' });
  const proxy = await proxyFor(etcd);
  const args = [...argsFor(etcd, proxy.address), '--timeout', '1s'];
  const mounts = await Promise.all([mountInTime({ mount }, args), mountInTime({ mount }, args)]);
  const { numRuns, seed } = runs(40);
  const plan = fc.sample(fc.nat(FAULTS.length * 10 - 1), { numRuns: 997, seed, unbiased: true });
  const faults = new Set();
  proxy.fault = () => {
    const fault = FAULTS[plan[proxy.requests.length % plan.length]];
    if (fault) faults.add(fault);
    return fault;
  };
  const isDone = ({ acknowledged }) => acknowledged >= numRuns && faults.size === FAULTS.length;
  const verify = await workUnderFaults(mounts, etcd.get, isDone);
  proxy.fault = () => undefined;
  await expect.poll(() => outcome(mounts[0].read('fixed'))).toBe('fixed');
  console.log('etcd, proxy:', JSON.stringify({ requests: proxy.requests.length, ...(await verify()) }));
});

test('a cluster of three loses its leader during writes, and then its quorum', { timeout: 600_000 }, async () => {
  const members = (await startEtcdCluster()).map(stopAtEnd);
  const leader = await until(async () => {
    const statuses = await Promise.all(members.map(({ url }) => etcdClient(url).api('maintenance/status')));
    return members[statuses.findIndex(({ leader, header }) => leader === header.member_id)];
  });
  const others = members.filter((member) => member !== leader);
  const client = etcdClient(others[0].url, '/');
  await client.put('fixed', 'fixed');

  // One mount talks to the leader, and the other to a follower.
  const endpoints = (...order) => ({ env: { ETCDCTL_ENDPOINTS: order.map(({ url }) => url).join() } });
  const mountOn = (...order) => mountInTime({ mount }, ['--backend', 'etcd', '--timeout', '2s'], endpoints(...order));
  const mounts = await Promise.all([mountOn(leader, ...others), mountOn(...others, leader)]);
  const events = (await openStore({}, endpoints(leader, ...others))).events();
  const half = runs(40).numRuns;
  const verify = await workUnderFaults(mounts, client.get, ({ acknowledged }) => {
    if (acknowledged >= half) leader.server.child.kill('SIGKILL');
    return acknowledged >= 2 * half;
  });
  const { header } = await until(() => client.put('after', 'x').catch(() => false));
  await until(() => Number(events.at(-1)?.version) >= Number(header.revision));
  console.log('etcd, cluster:', JSON.stringify(await verify()));

  // The last member still answers, and takes a while to learn that it is alone.
  const alone = await openStore(others[0]);
  await others[1].stop();
  const lonely = alone.events();
  expect(await until(() => lonely[0])).toHaveProperty('error');
});
