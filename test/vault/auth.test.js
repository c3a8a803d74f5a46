import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { outcome, proxyTo, stopAtEnd, tempDir, tempFile, watching } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { startOnTerminal, until } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';
import { startServiceAccount } from '../support/vault/service-account.js';

const vault = useVault();
const { ca, client } = inject('certificates');
const TEXT = '{\n  "a": "1"\n}\n';

/** A secret that the role may read, and a proxy that counts logins. */
async function prepare(settings = {}) {
  const kv = await vault.engine({ db: { a: '1' } });
  const access = { [`${kv.name}/data/db`]: 'read' };
  const proxy = await proxyTo(vault.address);
  return {
    kv,
    access,
    role: { token_policies: await vault.createPolicy(access), ...settings },
    answered: (pattern) => proxy.requests.filter(({ url, reply }) => pattern.test(url) && reply),
    mount: (args, options) =>
      kv.mount(['--cache-ttl', '0', ...args], { token: '', address: proxy.address, ...options }),
  };
}

async function expectNoErrorUntil(mount, condition) {
  const seen = await watching(
    () => outcome(mount.read('db')),
    () => until(condition),
  );
  expect(new Set(seen)).toEqual(new Set([TEXT]));
}

test('~/.vault-token is used, and a token file is followed when it is replaced', async () => {
  const { access, mount } = await prepare();
  const [first, second] = [await vault.createToken(access), await vault.createToken(access)];
  const HOME = tempDir();
  writeFileSync(join(HOME, '.vault-token'), `${first}\n`);
  const mounted = await mount([], { env: { HOME } });
  expect(await mounted.read('db')).toBe(TEXT);
  await vault.api('POST', 'auth/token/revoke', { token: first });
  expect(await outcome(mounted.read('db'))).toBe('EACCES');
  renameSync(tempFile(second), join(HOME, '.vault-token'));
  expect(await mounted.read('db')).toBe(TEXT);
});

test('a given token is renewed', async () => {
  const { access, mount, answered } = await prepare();
  const mounted = await mount([], { token: await vault.createToken(access, { ttl: '5s' }) });
  await expectNoErrorUntil(mounted, () => answered(/renew-self/).length >= 3);
});

test('approle: a reader gets no error across three token lifetimes', async () => {
  const { role, mount, answered } = await prepare({ token_ttl: 2, token_max_ttl: 3 });
  const { args, env } = await vault.enableApprole(role);
  const files = [
    '--role-file',
    tempFile(`${env.VAULT_ROLE_ID}\r\n`),
    '--credential-file',
    tempFile(`${env.VAULT_SECRET_ID}\n`),
  ];
  const mounted = await mount([...args, ...files]);
  const isOver = async ({ reply }) =>
    (await vault.request('GET', 'auth/token/lookup-self', undefined, JSON.parse(reply.body).auth.client_token))
      .status === 403;
  await expectNoErrorUntil(mounted, () => answered(/login/).length > 3 && isOver(answered(/login/)[2]));
});

test('a denied path causes no login, a revoked token causes one, and unmounting revokes', async () => {
  const { role, mount, answered } = await prepare();
  const { args, env } = await vault.enableApprole(role);
  const mounted = await mount(args, { env });
  const token = () => JSON.parse(answered(/login/).at(-1).reply.body).auth.client_token;
  for (let n = 0; n < 20; n++) expect(await outcome(mounted.read(`denied-${n}`))).toBe('EACCES');
  expect(answered(/login/)).toHaveLength(1);
  await vault.api('POST', 'auth/token/revoke', { token: token() });
  expect(await Promise.all([1, 2, 3].map(() => mounted.read('db')))).toEqual([TEXT, TEXT, TEXT]);
  expect(answered(/login/)).toHaveLength(2);
  await mounted.stop();
  expect((await vault.request('GET', 'auth/token/lookup-self', undefined, token())).status).toBe(403);
});

test('kubernetes: a rotated service-account token is read afresh', async () => {
  const { role, mount, answered } = await prepare();
  const { path, account } = await vault.enableKubernetes('app', role);
  const file = tempFile(account.issue());
  const mounted = await mount([
    '--auth',
    'kubernetes',
    '--auth-path',
    path,
    '--role',
    'app',
    '--credential-file',
    file,
  ]);
  writeFileSync(file, account.issue());
  await vault.api('POST', 'auth/token/revoke', {
    token: JSON.parse(answered(/login/)[0].reply.body).auth.client_token,
  });
  expect(await mounted.read('db')).toBe(TEXT);
});

test('jwt', async () => {
  const { role, mount } = await prepare({
    role_type: 'jwt',
    user_claim: 'sub',
    bound_subject: 'system:serviceaccount:default:app',
  });
  const [account, path] = [stopAtEnd(await startServiceAccount()), await vault.enableAuth('jwt')];
  await vault.api('POST', `auth/${path}/config`, { jwt_validation_pubkeys: [account.publicKey] });
  await vault.api('POST', `auth/${path}/role/app`, role);
  const mounted = await mount(['--auth', 'jwt', '--auth-path', path, '--role', 'app'], {
    env: { VAULT_JWT: account.issue() },
  });
  expect(await mounted.read('db')).toBe(TEXT);
});

test('cert', async () => {
  const { role, mount } = await prepare({ certificate: readFileSync(ca, 'utf8') });
  const path = await vault.enableAuth('cert');
  await vault.api('POST', `auth/${path}/certs/app`, role);
  const tls = ['--ca-cert', ca, '--client-cert', client.cert, '--client-key', client.key];
  const mounted = await mount(['--auth', 'cert', '--auth-path', path, ...tls], { address: vault.secureAddress });
  expect(await mounted.read('db')).toBe(TEXT);
});

test('userpass: a hidden prompt, also for a daemon, and a clear refusal', async () => {
  const { kv, role } = await prepare({ password: ' pass word ' });
  const path = await vault.enableAuth('userpass');
  await vault.api('POST', `auth/${path}/users/dev`, role);
  const dir = tempDir();
  const args = ['mount', dir, '--daemon', ...kv.args(), '--auth', 'userpass', '--auth-path', path, '--role', 'dev'];
  expect(await kvfs(args, { env: { VAULT_PASSWORD: 'wrong' } })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('refuses the userpass login ("invalid username or password")'),
  });
  expect(await kvfs(args)).toMatchObject({ code: 2, stderr: expect.stringContaining('--credential-file') });

  const terminal = stopAtEnd(startOnTerminal([...KVFS, ...args]));
  await until(() => terminal.stdout.includes('Vault password: '));
  terminal.type(' pass word \r');
  expect(await terminal.ended).toMatchObject({ code: 0, stdout: 'Vault password: \r\n' });
  expect((await kvfs(['status', dir])).code).toBe(0);
});
