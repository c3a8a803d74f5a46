import { expect, test } from 'vitest';
import { consulClient, startConsulCluster } from '../support/consul.js';
import { workUnderFaults } from '../support/fault-run.js';
import { mount, stopAtEnd } from '../support/fixtures.js';
import { runs } from '../support/property.js';

test('a cluster of three loses its leader during writes, and no write is lost', { timeout: 600_000 }, async () => {
  const servers = (await startConsulCluster()).map(stopAtEnd);
  const api = (path) => consulClient(servers[0].address).api('GET', path);
  // A server that cannot vote yet is of no use to a quorum.
  const voters = async () => (await api('operator/raft/configuration')).Servers.filter(({ Voter }) => Voter);
  await expect.poll(voters, { timeout: 60_000 }).toHaveLength(3);
  const leaderAddress = await api('status/leader');
  const leader = servers.find(({ raftAddress }) => raftAddress === leaderAddress);
  const others = servers.filter((server) => server !== leader);
  const client = consulClient(others[0].address);
  await client.put('fixed', 'fixed');

  // One mount talks to the leader, and the other to a follower.
  const mountOn = (...order) => mount(['--timeout', '2s', ...order.flatMap(({ address }) => ['--address', address])]);
  const mounts = await Promise.all([mountOn(leader, ...others), mountOn(...others, leader)]);
  const half = runs(150).numRuns;
  const verify = await workUnderFaults(mounts, client.get, ({ acknowledged }) => {
    if (acknowledged >= half) leader.agent.child.kill('SIGKILL');
    return acknowledged >= 2 * half;
  });
  expect(await client.api('GET', 'status/leader')).not.toBe(leaderAddress);
  for (const { sh } of mounts) await sh('date > after');
  console.log('cluster:', JSON.stringify(await verify()));
});
