import * as fs from 'node:fs/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { workUnderFaults } from '../support/fault-run.js';
import { openFile, outcome, proxyTo, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { runs } from '../support/property.js';
import { consulWrites, FAULTS } from '../support/proxy.js';
import { mountInTime } from '../support/slow-store.js';

async function mountThroughProxy(keys, args) {
  const consul = await useConsul(keys);
  const proxy = await proxyTo(consul.address);
  return { consul, proxy, mount: await mountInTime(consul, args, { address: proxy.address }) };
}

/** Hits the next request that would change a key. */
function faultNextWrite(proxy, fault) {
  proxy.fault = (request) => {
    if (consulWrites(request).length === 0) return undefined;
    proxy.fault = () => undefined;
    return typeof fault === 'function' ? fault(request) : fault;
  };
}

test('under random faults no acknowledged write is lost, and no append is doubled', { timeout: 0 }, async () => {
  const { consul, proxy, mount } = await mountThroughProxy({ fixed: 'fixed' }, ['--timeout', '1s']);
  const mounts = [mount, await mountInTime(consul, ['--timeout', '1s'], { address: proxy.address })];
  const { numRuns, seed } = runs(300);
  const plan = fc.sample(fc.nat(FAULTS.length * 10 - 1), { numRuns: 997, seed, unbiased: true });
  const faults = {};
  proxy.fault = () => {
    const fault = FAULTS[plan[proxy.requests.length % plan.length]];
    if (fault) faults[fault] = (faults[fault] ?? 0) + 1;
    return fault;
  };
  const verify = await workUnderFaults(mounts, consul.get, ({ acknowledged }) => acknowledged >= numRuns);
  proxy.fault = () => undefined;
  await expect.poll(() => outcome(mount.read('fixed'))).toBe('fixed');
  expect(Object.keys(faults).sort()).toEqual(FAULTS.toSorted());
  console.log('proxy:', JSON.stringify({ requests: proxy.requests.length, faults, ...(await verify()) }));
});

test.for(FAULTS)('an append, a save, a rename and a removal each land once after a %s', async (fault) => {
  const { consul, proxy, mount } = await mountThroughProxy({ log: '1\n', gone: '' }, ['--timeout', '3s']);
  for (const command of ['echo 2 >> log', 'cp log copy', 'mv copy moved', 'rm gone']) {
    faultNextWrite(proxy, fault);
    await mount.sh(command);
  }
  expect(await consul.all()).toEqual({ log: '1\n2\n', moved: '1\n2\n' });
});

test('a write whose fate cannot be known gives EIO, says so, and keeps the bytes', async () => {
  const { consul, proxy, mount } = await mountThroughProxy({ key: 'old' }, []);
  const file = await openFile(mount.path('key'), 'w');
  await file.write('mine');
  faultNextWrite(proxy, () => consul.put('key', 'theirs').then(() => 'lost reply'));
  expect(await outcome(file.close())).toBe('EIO');
  await expect.poll(() => mount.stderr).toContain('cannot tell whether the write landed');
  expect([await consul.get('key'), await mount.sh('cat .kvfs/unsaved/*')]).toEqual(['theirs', 'mine']);
});

test.for([
  ['reset', 'EIO'],
  ['stall', 'ETIMEDOUT'],
  ['429', 'EIO'],
  ['500', 'EIO'],
  ['cut body', 'EIO'],
])('an outage of the kind "%s" is %s, and the mount recovers', async ([fault, errno]) => {
  const { proxy, mount } = await mountThroughProxy({ 'dir/key': 'x' }, ['--timeout', '500ms']);
  await until(async () => (await mount.status()).cache.watched);
  mount.stderr = '';
  proxy.fault = () => fault;
  proxy.cutConnections();
  // Until kvfs has noticed, it may send a request on a connection that is cut, which is an outage of another kind.
  await until(() => mount.stderr.includes('lost the store'));
  const calls = [() => mount.read('dir/key'), () => fs.readdir(mount.dir), () => fs.writeFile(mount.path('new'), 'y')];
  for (const call of calls) {
    // On a busy machine even a refusal can come too late for --timeout. Nothing else may come instead.
    let result;
    await until(async () => (result = await outcome(call())) === errno || result !== 'ETIMEDOUT');
    expect(result).toBe(errno);
  }
  expect(await kvfs(['status', mount.dir])).toMatchObject({ code: 1, stdout: expect.stringContaining('unreachable') });
  proxy.fault = () => undefined;
  await expect.poll(() => outcome(mount.read('dir/key'))).toBe('x');
});

test('--stale-if-error serves known values for that long, and refuses writes', async () => {
  const args = ['--timeout', '300ms', '--cache-ttl', '1ms', '--stale-if-error', '8s'];
  const { proxy, mount } = await mountThroughProxy({ 'dir/key': 'x', unread: 'y' }, args);
  // A busy machine can miss so short a --timeout without any fault.
  await expect.poll(() => mount.sh('ls dir; cat dir/key')).toBe('key\nx');
  proxy.fault = () => 'reset';
  proxy.cutConnections();
  await expect.poll(async () => (await mount.status()).health).toMatchObject({ ready: true, state: 'stale' });
  expect(await mount.sh('ls dir; cat dir/key')).toBe('key\nx');
  expect(await outcome(mount.read('unread'))).toBe('EIO');
  expect(await outcome(fs.writeFile(mount.path('dir/key'), 'z'))).toBe('EIO');
  await expect.poll(() => outcome(mount.read('dir/key'))).toBe('EIO');
});

test.for(['reset', 'stall'])('a second --address takes over after a %s', async (fault) => {
  const consul = await useConsul({ key: 'x' });
  const first = await proxyTo(consul.address);
  const mount = await consul.mount(['--address', consul.address, '--timeout', '3s'], { address: first.address });
  first.fault = () => fault;
  expect(await mount.sh('echo y >> key; cat key')).toBe('xy\n');
});
