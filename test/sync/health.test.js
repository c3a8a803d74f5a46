import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { sh, until } from '../support/processes.js';
import { sync, useMetrics } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('an idle store moves the time of the last sync on, and a revoked token stops it and can be alerted on', async () => {
  const kv = await vault.engine({ db: { password: 'one' } });
  const token = await vault.createToken({ [`${kv.name}/*`]: 'read list' }, { ttl: '1h' });
  const { expire_time } = JSON.parse(
    (await vault.request('GET', 'auth/token/lookup-self', undefined, token)).body,
  ).data;
  const metrics = await useMetrics();
  const syncer = await sync([...kv.args(), ...metrics.args, '--cache-ttl', '250ms'], tempDir(), { VAULT_TOKEN: token });
  const first = await metrics.read();
  expect(first).toMatchObject({ ready: 1, sync_failures_total: 0 });
  expect(Math.abs(first.token_expiry_timestamp_seconds - Date.parse(expire_time) / 1000)).toBeLessThan(60);
  await until(async () => (await metrics.read()).last_sync_timestamp_seconds > first.last_sync_timestamp_seconds + 0.2);

  await vault.api('POST', 'auth/token/revoke', { token });
  await expect.poll(metrics.read).toMatchObject({ ready: 0, syncs_total: 1 });
  const frozen = await metrics.read();
  await until(async () => (await metrics.read()).sync_failures_total > frozen.sync_failures_total);
  expect((await metrics.read()).last_sync_timestamp_seconds).toBe(frozen.last_sync_timestamp_seconds);
  expect(frozen.token_expiry_timestamp_seconds).toBeLessThanOrEqual(Date.now() / 1000);
  expect([(await metrics.get('/readyz')).status, (await metrics.get('/healthz')).status]).toEqual([503, 200]);
  expect(await kvfs(['status', syncer.dir])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/not ready \(refused\).*revoked.*Last synced at/),
  });
});

test('a revoked Consul token ends readiness too', async () => {
  const consul = await useConsul({ key: 'one' }, { acls: true });
  const [token, metrics] = [await consul.createToken({ '': 'read' }), await useMetrics()];
  await sync([...consul.args(), ...metrics.args], tempDir(), { CONSUL_HTTP_TOKEN: token.secret });
  await token.revoke();
  await consul.put('key', 'two');
  await expect.poll(metrics.read).toMatchObject({ ready: 0, sync_failures_total: expect.toSatisfy((n) => n > 0) });
});

test('the lease that ends first is reported, and a set with leases is never served stale', async () => {
  const kv = await vault.engine({ db: { password: 'one' } });
  const paths = [await vault.enableConsulTokens({ ttl: 7200 }), await vault.enableConsulTokens({ ttl: 3600 })];
  const [proxy, metrics] = [await proxyTo(vault.address), await useMetrics()];
  const dynamic = paths.flatMap((path, n) => ['--dynamic', `${n}=${path}`]);
  const args = [...kv.args(proxy.address), ...dynamic, '--stale-if-error', '1h'];
  const before = Date.now() / 1000;
  const syncer = await sync([...args, ...metrics.args]);
  const { lease_expiry_timestamp_seconds: lease, token_expiry_timestamp_seconds: token } = await metrics.read();
  expect([lease - 3600 >= before, lease - 3600 <= Date.now() / 1000, token]).toEqual([true, true, Infinity]);
  await syncer.stop();
  proxy.fault = () => 'reset';
  expect(await (await sync([...args, '--once', '--timeout', '100ms'], syncer.dir)).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('may have been revoked'),
  });
});

test('with --stale-if-error an outage ends readiness at the bound, and the stop notes the last sync', async () => {
  const kv = await vault.engine({ db: { password: 'one' } });
  const [proxy, metrics] = [await proxyTo(vault.address), await useMetrics()];
  const times = ['--stale-if-error', '1s', '--cache-ttl', '250ms', '--timeout', '2s'];
  const syncer = await sync([...kv.args(proxy.address), ...metrics.args, ...times]);
  const lastSync = async () => (await metrics.read()).last_sync_timestamp_seconds;
  const first = await lastSync();
  await until(async () => (await lastSync()) > first + 0.2);
  proxy.fault = () => 'reset';
  await expect.poll(metrics.read).toMatchObject({ ready: 0 });
  const lastSyncAt = new Date(Math.round((await lastSync()) * 1000)).toISOString();
  await syncer.stop();
  const { code, stdout } = await kvfs(['status', '--json', syncer.dir]);
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { health: { state: 'stopped' }, lastSyncAt }]);
});

test('a daemon goes on past a file that sed has replaced, status names it, and removed files come back', async () => {
  const consul = await useConsul({ key: 'one', 'app/other': 'one' });
  const [dir, metrics] = [tempDir(), await useMetrics()];
  const args = ['sync', '--daemon', '--fail-if-empty', '--log-file', join(tempDir(), 'log'), ...consul.args(), dir];
  expect(await kvfs([...args, ...metrics.args])).toMatchObject({ code: 0 });
  const { pid, ...status } = JSON.parse((await kvfs(['status', '--json', join(dir, 'app/other')])).stdout);
  onTestFinished(() => process.kill(pid, 'SIGKILL'));
  expect(status).toMatchObject({ path: dir, backend: 'consul', health: { state: 'ok' }, counters: { syncs: 1 } });
  const read = () => sh('cat key app/other', dir).catch(() => '');

  await sh('sed -i s/one/mine/ key', dir);
  await consul.putAll({ key: 'two', 'app/other': 'two' });
  await expect.poll(read).toBe('minetwo');
  expect(await metrics.read()).toMatchObject({ ready: 1, sync_failing_keys: 1 });
  expect(await kvfs(['status', '.'], { cwd: join(dir, 'app') })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/is ready \(ok\).*No updates reach "key"/),
  });
  for (const name of ['key', '..data']) rmSync(join(dir, name));
  await expect.poll(read).toBe('twotwo');

  await consul.api('DELETE', `kv/${consul.prefix}?recurse`);
  await expect.poll(metrics.read).toMatchObject({ sync_failing_keys: 0, sync_failures_total: 1 });
  expect((await kvfs(['status', dir])).stdout).toMatch(/is ready \(stale\): there are no keys/);
  expect(readFileSync(join(dir, 'key'), 'utf8')).toBe('two');
});
