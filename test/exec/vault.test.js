import { expect, test } from 'vitest';
import { podOf } from '../docker/manifests.js';
import { proxyTo, stopAtEnd, tempFile } from '../support/fixtures.js';
import { startKvfs } from '../support/kvfs.js';
import { consulAccepts, useVault } from '../support/vault/fixtures.js';
import { linesOf, startPerl, variablesFrom } from './support.js';

const vault = useVault();
const at = (address = vault.address) => ['--backend', 'vault', '--address', address];
const SECRETS = { 'app/db': { user: 'me', port: 5432 }, 'app/api': { key: 'k' }, other: { key: 'o' } };

test('a folder of secrets gives the fields of each', async () => {
  const { name } = await vault.engine(SECRETS);
  const args = [...at(), '--prefix', `${name}/app`, '--env-prefix', 'APP_'];
  const { variables } = await variablesFrom(args, { VAULT_TOKEN: 'root' });
  expect(Object.entries(variables).filter(([name]) => /^(APP|VAULT)_/.test(name))).toEqual([
    ['APP_API_KEY', 'k'],
    ['APP_DB_PORT', '5432'],
    ['APP_DB_USER', 'me'],
  ]);
});

test('one secret, and a field of another, need no right to list', async () => {
  const { name } = await vault.engine(SECRETS);
  const VAULT_TOKEN = await vault.createToken({ [`${name}/data/app/db`]: 'read', [`${name}/data/other`]: 'read' });
  const args = [...at(), '--prefix', `${name}/app/db`, '--env', `KEY=${name}/other/key`];
  const result = await variablesFrom(args, { VAULT_TOKEN, USER: undefined });
  expect(result).toMatchObject({ code: 0, stderr: '', variables: { USER: 'me', PORT: '5432', KEY: 'o' } });
});

test('--dynamic alone exports no key, and its lease is revoked after the command has ended', async () => {
  await vault.engine(SECRETS);
  const path = await vault.enableConsulTokens({ ttl: 3600 });
  const started = await startPerl(
    [...at(), '--dynamic', `app=${path}`, '--env', 'TOKEN=app/token'],
    '$SIG{TERM} = sub { print "draining" }; print join " ", @ENV{APP_TOKEN, TOKEN}, grep /_DB_USER$/, keys %ENV',
    { env: { VAULT_TOKEN: 'root' } },
  );
  const [token, ...rest] = linesOf(started)[0].split(' ');
  expect(rest).toEqual([token]);
  started.child.kill('SIGTERM');
  await expect.poll(() => started.stdout).toContain('draining');
  expect(await consulAccepts(token)).toBe(true);
  expect(await started.finish()).toMatchObject({ code: 0, stderr: '' });
  await expect.poll(() => consulAccepts(token)).toBe(false);
});

test('a dynamic secret that cannot be issued keeps the command from starting', async () => {
  const { name } = await vault.engine(SECRETS);
  await vault.api('POST', `sys/mounts/${name}-db`, { type: 'database' });
  await vault.api('POST', `${name}-db/config/down`, {
    ...{ plugin_name: 'postgresql-database-plugin', allowed_roles: '*', verify_connection: false },
    connection_url: 'postgresql://me@127.0.0.1:1/db',
  });
  await vault.api('POST', `${name}-db/roles/app`, { db_name: 'down', creation_statements: 'SELECT 1' });
  const args = [...at(), '--prefix', `${name}/app`, '--dynamic', `login=${name}-db/creds/app`];
  const result = await variablesFrom(args, { VAULT_TOKEN: 'root' });
  expect(result).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('cannot read "login/"') });
});

test('without --restart a lease is renewed and never replaced, even if the token is', async () => {
  const path = await vault.enableConsulTokens({ ttl: 5, max_ttl: 3600 });
  const token_policies = await vault.createPolicy({ [path]: 'read', 'sys/leases/revoke': 'update' });
  const role = await vault.enableApprole({ token_policies, token_ttl: 8, token_max_ttl: 8 });
  const proxy = await proxyTo(vault.address);
  const args = [...at(proxy.address), ...role.args, '--dynamic', `app=${path}`];
  const started = await startPerl(args, 'print $ENV{APP_TOKEN}', { env: role.env });
  const count = (end) => proxy.requests.filter(({ url }) => url.endsWith(end)).length;
  await expect.poll(() => started.stderr).toContain('only --restart would replace it');
  await expect.poll(() => count('/login')).toBeGreaterThan(1);
  expect(count('revoke') + count('revoke-self')).toBe(0);
  expect((await started.finish()).code).toBe(0);
  expect(count('leases/renew')).toBeGreaterThan(0);
  expect(count(path)).toBe(1);
});

test('with --restart the command gets the lease that replaces its own', async () => {
  const path = await vault.enableConsulTokens({ ttl: 4, max_ttl: 4 });
  const started = await startPerl(
    [...at(), '--restart', '--dynamic', `app=${path}`, '--env', 'TOKEN=app/token'],
    'print "@ENV{APP_TOKEN, TOKEN}"',
    { env: { VAULT_TOKEN: 'root' } },
  );
  await expect.poll(() => linesOf(started).length).toBeGreaterThan(1);
  const [first, second] = linesOf(started).map((line) => line.split(' '));
  expect(second[0]).not.toBe(first[0]);
  expect(second[1]).toBe(second[0]);
  await started.finish();
});

test("the manifest's command line logs in, follows a secret, and stops", async () => {
  const kv = await vault.engine({ 'app/db': { host: 'one' } });
  const token_policies = await vault.createPolicy({ [`${kv.name}/*`]: 'read list' });
  const { account } = await vault.enableKubernetes('app', { token_policies }, 'kubernetes');
  const token = tempFile(account.issue());
  const args = podOf('vault-exec.yaml').containers[0].args.map((word) => word.replace('/var/run/kvfs/token', token));
  const app = stopAtEnd(startKvfs(args, { env: { KVFS_ADDRESS: vault.address, KVFS_PREFIX: `${kv.name}/app` } }));
  await expect.poll(() => app.stdout).toContain('at one');
  await kv.put('app/db', { host: 'two' });
  await expect.poll(() => app.stdout).toContain('at two');
  expect((await app.stop()).code).toBe(143);
});
