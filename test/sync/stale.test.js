import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { sh } from '../support/processes.js';
import { sync, useMetrics } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const MARK = '..kvfs-*.source/*';

test('a restart in an outage serves the last set until its bound, and catches up afterwards', async () => {
  const consul = await useConsul({ key: 'one' });
  const [proxy, metrics] = [await proxyTo(consul.address), await useMetrics()];
  const args = [...consul.args(proxy.address), '--stale-if-error', '1h'];
  const { dir, stop } = await sync(args);
  await stop('SIGKILL');
  proxy.fault = () => 'reset';
  // The kill came before the link was made, and the set is 50 minutes old.
  await sh(`rm key; touch -d '50 minutes ago' ${MARK}`, dir);
  const lastSync = Number(await sh(`stat -c %Y ${MARK}`, dir));

  const hook = ['--on-change', 'cat "$KVFS_DIRECTORY/key"', '--on-change-at-start'];
  const syncer = await sync([...args, ...metrics.args, ...hook, '--timeout', '2s'], dir);
  expect(await metrics.read()).toMatchObject({ ready: 1, syncs_total: 0 });
  expect(Math.abs((await metrics.read()).last_sync_timestamp_seconds - lastSync)).toBeLessThanOrEqual(1);
  await expect.poll(() => syncer.stdout).toBe('one');
  await consul.put('key', 'two');
  proxy.fault = () => undefined;
  await expect.poll(() => syncer.stdout).toBe('onetwo');
  await consul.put('key', 'three');
  await expect.poll(() => syncer.read('key')).toBe('three');
  // The time is noted while sync runs, since a kill gives no chance to.
  await sh(`touch -c -d '1 day ago' ${MARK}`, dir);
  await expect.poll(() => sh(`stat -c %Y ${MARK}`, dir).then(Number, () => 0)).toBeGreaterThan(lastSync);
});

test('a set that is old, foreign or damaged is not served, and serving a set does not make it younger', async () => {
  const consul = await useConsul({ key: 'one', 'dir/key': 'two' });
  const proxy = await proxyTo(consul.address);
  const args = ['--once', ...consul.args(proxy.address), '--stale-if-error', '1h'];
  const { dir, ended } = await sync(args);
  await ended;
  proxy.fault = () => 'reset';

  async function restart(change, ...more) {
    const copy = tempDir();
    await sh(`cp -a ${dir}/. .; ${change}`, copy);
    const marks = () => sh(`stat -c %Y ${MARK} || true`, copy);
    const before = await marks();
    const { code, stderr } = await kvfs(['sync', copy, ...args, '--timeout', '100ms', ...more]);
    expect(await marks()).toBe(before);
    return `${code} ${stderr}`;
  }
  const refused = (why) => expect.stringMatching(new RegExp(`^1 .*does not apply, since .*${why}`, 's'));
  expect(
    await Promise.all([
      restart(`touch -d '50 minutes ago' ${MARK}`),
      restart(`touch -d '61 minutes ago' ${MARK}`),
      restart(`touch -d '1 day' ${MARK}`),
      restart(':', '--prefix', 'other'),
      restart(':', '--exclude', 'key'),
      restart(':', '--address', `${proxy.address}/other`),
      restart('rm dir/key'),
      restart('rm -r ..kvfs-*.source'),
    ]),
  ).toEqual([
    expect.stringMatching(/^0 .*serving the earlier files/s),
    ...['too old', 'ahead of the clock', 'another store', 'another store', 'another store'].map(refused),
    ...['changed or removed', 'do not say which store'].map(refused),
  ]);
});

test('the earlier files are served when the Vault login is out of reach, and not when it is refused', async () => {
  const kv = await vault.engine({ db: { password: 'one' } });
  const policy = await vault.createPolicy({ [`${kv.name}/*`]: 'read list' });
  // Without a secret ID the login is tried before anything else.
  const role = { token_policies: policy, bind_secret_id: false, secret_id_bound_cidrs: '127.0.0.1/32' };
  const { args: login, env } = await vault.enableApprole(role);
  const proxy = await proxyTo(vault.address);
  const args = [...kv.args(proxy.address), ...login, '--once', '--stale-if-error', '1h'];
  const dir = tempDir();
  const once = (...more) => kvfs(['sync', dir, ...args, ...more], { env });
  expect(await once()).toMatchObject({ code: 0 });

  proxy.fault = () => 'reset';
  expect(await once('--timeout', '100ms')).toMatchObject({ code: 0, stderr: expect.stringContaining('serving the') });
  proxy.fault = () => undefined;
  env.VAULT_ROLE_ID = 'unknown';
  expect(await once()).toMatchObject({ code: 1, stderr: expect.stringContaining('refuses the approle login') });
  expect(readFileSync(join(dir, 'db'), 'utf8')).toContain('one');
});
