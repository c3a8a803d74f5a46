import { createPrivateKey, randomUUID, X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { mount as mountKvfs, outcome, proxyTo } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { consulAccepts, useVault } from '../support/vault/fixtures.js';

const vault = useVault();

const mountVault = (args, env, address = vault.address) =>
  mountKvfs(['--backend', 'vault', '--address', address, ...args], { env });

async function expectValidAcrossRotations(mount) {
  const seen = new Set();
  await until(async () => {
    const { token } = JSON.parse(await mount.read('app'));
    expect(await consulAccepts(token)).toBe(true);
    return seen.add(token).size > 3;
  });
  return [...seen];
}

test('a lease is renewed, replaced before it ends, and revoked at unmount', async () => {
  const path = await vault.enableConsulTokens({ ttl: 3, max_ttl: 5 });
  const token = await vault.createToken({ [path]: 'read', 'sys/leases/revoke': 'update' });
  const proxy = await proxyTo(vault.address);
  const mount = await mountVault(['--dynamic', `app=${path}`], { VAULT_TOKEN: token }, proxy.address);
  const seen = await expectValidAcrossRotations(mount);
  expect(proxy.requests.map(({ url }) => url)).toContain('/v1/sys/leases/renew');
  expect((await mount.stop()).code).toBe(0);
  await expect.poll(() => consulAccepts(seen.at(-1)), { timeout: 1000 }).toBe(false);
});

test('a lease is replaced before the token that made it ends', async () => {
  const path = await vault.enableConsulTokens({ ttl: 3600 });
  const auth = await vault.enableAuth('userpass');
  const user = {
    password: 'secret',
    token_policies: await vault.createPolicy({ [path]: 'read' }),
    token_ttl: 3,
    token_max_ttl: 4,
  };
  await vault.api('POST', `auth/${auth}/users/app`, user);
  const args = ['--dynamic', `app=${path}`, '--auth', 'userpass', '--auth-path', auth];
  await expectValidAcrossRotations(await mountVault(args, { VAULT_USERNAME: 'app', VAULT_PASSWORD: 'secret' }));
});

test('a certificate and its key come from one issue, and grep -r mints nothing', async () => {
  const pki = randomUUID();
  await vault.api('POST', `sys/mounts/${pki}`, { type: 'pki' });
  await vault.api('POST', `${pki}/root/generate/internal`, { common_name: 'ca', key_type: 'ec', key_bits: 256 });
  await vault.api('POST', `${pki}/roles/web`, { allow_any_name: true, key_type: 'ec', key_bits: 256 });
  const proxy = await proxyTo(vault.address);
  const args = ['--format', 'fields', '--dynamic', `tls=${pki}/issue/web?common_name=web.example.test&ttl=1h`];
  const mount = await mountVault(
    [...args, '--dynamic', `brief=${pki}/issue/web?common_name=b.test&ttl=3s`],
    { VAULT_TOKEN: 'root' },
    proxy.address,
  );

  const certificate = new X509Certificate(await mount.read('tls/certificate'));
  expect(await mount.sh('grep -rl "PRIVATE KEY" | sort')).toBe('brief/private_key\ntls/private_key\n');
  expect(certificate.subject).toBe('CN=web.example.test');
  expect(certificate.checkPrivateKey(createPrivateKey(await mount.read('tls/private_key')))).toBe(true);
  expect(proxy.requests.filter(({ body }) => body.includes('web.example.test'))).toHaveLength(1);
  expect((await mount.trySh('echo > tls/certificate')).stderr).toContain('Read-only');

  const first = await mount.read('brief/serial_number');
  await expect.poll(() => outcome(mount.read('brief/serial_number'))).toMatch(new RegExp(`^(?!${first})[0-9a-f]`));
});
