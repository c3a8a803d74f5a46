import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { UnauthenticatedError } from '../../src/index.ts';
import { stopAtEnd, tempDir, tempFile } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { kvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { call, useVault } from '../support/vault/fixtures.js';
import { refusal, startFront } from '../support/vault/front.js';
import { hasLdap, LDAP_USER, startLdap } from '../support/vault/ldap.js';
import { PROGRAM } from '../support/vault/server.js';

const vault = useVault();

/** A secret, an AppRole that may read it, and a proxy that sees the tokens of logins. */
async function prepare(settings = {}, access = {}, answer = (_request, forward) => forward()) {
  const kv = await vault.engine({ db: { n: 1 } });
  const token_policies = await vault.createPolicy({ [`${kv.name}/*`]: 'read list update', ...access });
  const role = await vault.enableApprole({ token_policies, ...settings });
  const front = await startFront(vault.address, answer);
  const logins = () => front.requests.filter(({ path }) => path.endsWith('/login'));
  return {
    ...role,
    kv,
    front,
    logins,
    tokens: () => logins().flatMap(({ reply }) => reply?.json.auth?.client_token ?? []),
    open: (options) => kv.open({ address: front.address, ...role.options, ...options }),
    syncOnce: (args, env = role.env, dir = tempDir()) =>
      kvfs(['sync', '--once', dir, ...kv.args(front.address), ...role.args, ...args], { env }),
  };
}

async function wrapped(method, path) {
  const { body } = await vault.request(method, path, undefined, 'root', { 'x-vault-wrap-ttl': '60' });
  return JSON.parse(body).wrap_info.token;
}

test('approle: a role that binds no secret ID logs in without one, once', async () => {
  const { syncOnce, tokens } = await prepare({ bind_secret_id: false, token_bound_cidrs: '127.0.0.1/32' });
  expect(await syncOnce([])).toMatchObject({ code: 0 });
  expect(await Promise.all(tokens().map(vault.isValid))).toEqual([false]);
});

test('approle: a role that binds one still has it asked for', async () => {
  const {
    open,
    env: { VAULT_ROLE_ID, VAULT_SECRET_ID },
  } = await prepare();
  await expect(open({ env: { VAULT_ROLE_ID } })).rejects.toMatchObject({
    code: 'usage',
    message: expect.stringContaining('--credential-file'),
  });
  const store = await open({ env: { VAULT_ROLE_ID }, prompt: async () => VAULT_SECRET_ID });
  expect(await store.read('db')).toEqual({ n: 1 });
});

test('approle: a wrapped secret ID serves for later logins too, and a used one is refused', async () => {
  const { open, path, tokens } = await prepare();
  const token = await wrapped('POST', `${path}/secret-id`);
  const credentialFile = tempFile(`${token}\n`);
  const store = await open({ credentialFile });
  expect(await store.read('db')).toEqual({ n: 1 });
  await vault.api('POST', 'auth/token/revoke', { token: tokens()[0] });
  expect([await store.read('db'), tokens().length]).toEqual([{ n: 1 }, 2]);

  const error = await (await open({ credentialFile })).read('db').catch((thrown) => thrown);
  expect([error, error.message]).toEqual([
    expect.any(UnauthenticatedError),
    expect.stringContaining('someone has used it'),
  ]);
  expect(error.message).not.toContain(token);
});

test('approle: a secret ID that anything but its auth method has wrapped is refused unopened', async () => {
  const { kv, open, env, logins } = await prepare();
  const other = await vault.engine({ stolen: { secret_id: env.VAULT_SECRET_ID } }, 1);
  const credentialFile = tempFile(await wrapped('GET', `${other.name}/stolen`));
  await expect((await open({ credentialFile })).read('db')).rejects.toThrow(`was made by "${other.name}/stolen"`);
  expect([logins(), await kv.version('db')]).toEqual([[], 1]);
});

test('a login that a plugin answers with 500 is refused at once, and not tried again', async () => {
  const { open, logins } = await prepare({}, {}, () => refusal(500, 'service account name not authorized'));
  await expect((await open()).read('db')).rejects.toThrow('refuses the approle login ("service account name not');
  expect(logins()).toHaveLength(1);
});

test.skipIf(PROGRAM && !hasLdap)('ldap', async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const path = await vault.enableAuth('ldap');
  if (PROGRAM) await vault.api('POST', `auth/${path}/config`, stopAtEnd(await startLdap()).config);
  await vault.api('POST', `auth/${path}/users/${LDAP_USER.name}`, {
    policies: await vault.createPolicy({ [`${kv.name}/*`]: 'read list' }),
  });
  const args = [
    'sync',
    '--once',
    tempDir(),
    ...kv.args(),
    '--auth',
    'ldap',
    '--auth-path',
    path,
    '--role',
    LDAP_USER.name,
  ];
  expect(await kvfs(args, { env: { VAULT_PASSWORD: LDAP_USER.password } })).toMatchObject({ code: 0 });
  const wrong = await kv.open({ auth: 'ldap', authPath: path, role: LDAP_USER.name, env: { VAULT_PASSWORD: 'wrong' } });
  await expect(wrong.read('db')).rejects.toThrow('refuses the ldap login ("ldap operation failed');
});

test('a start that fails after the login revokes the token, which sync --once otherwise leaves for its leases', async () => {
  const path = await vault.enableConsulTokens({ ttl: 3600 });
  const { syncOnce, tokens, env } = await prepare({}, { [path]: 'read' });
  expect(await syncOnce(['--dynamic', `app=${path}`, '--dynamic', `other=${path}x`])).toMatchObject({ code: 1 });
  expect(await syncOnce(['--dynamic', `app=${path}`], env, `${tempFile('')}/dir`)).toMatchObject({ code: 1 });
  expect(await syncOnce(['--dynamic', `app=${path}`])).toMatchObject({ code: 0 });
  expect(await Promise.all(tokens().map(vault.isValid))).toEqual([false, false, true]);
});

test('closing revokes a token whose login was under way, and one that was replaced', async () => {
  let store, closing;
  const { open, tokens, logins } = await prepare({ token_ttl: 3, token_max_ttl: 3 }, {}, ({ path }, forward) => {
    if (path.endsWith('/login') && logins().length === 2) closing = store.close();
    return forward();
  });
  store = await open();
  await store.read('db');
  await until(() => closing !== undefined);
  await closing;
  expect(await Promise.all(tokens().map(vault.isValid))).toEqual([false, false]);
});

// OpenBao 2.6's internal/vault/request_handling.go answers so for a namespace that it does not have.
const namespaces =
  (known) =>
  ({ headers }, forward) =>
    known.includes(headers['x-vault-namespace'])
      ? forward({ headers: { ...headers, 'x-vault-namespace': undefined } })
      : refusal(404, 'namespace not found');

test('a namespace that does not exist is named', async () => {
  const { open, syncOnce } = await prepare({}, {}, namespaces([undefined, 'team']));
  expect(await syncOnce(['--namespace', 'taem', '--auth-namespace', '/'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has no namespace "taem". Check --namespace'),
  });
  const store = await open({ namespace: 'team', authNamespace: 'amdin' });
  await expect(store.read('db')).rejects.toThrow('has no namespace "amdin". Check --auth-namespace');
  const denied = await open({ namespace: 'team', auth: 'token', token: 'wrong' });
  await expect(denied.read('db')).rejects.toThrow('(namespace "team") does not accept the token');
});

test('the login and its token stay in --auth-namespace, and all else in --namespace', async () => {
  const { open, front, path, env } = await prepare({ token_ttl: 2 }, {}, namespaces(['admin', 'admin/team']));
  const VAULT_SECRET_ID = await wrapped('POST', `${path}/secret-id`);
  const store = await open({ authNamespace: 'admin', env: { ...env, VAULT_SECRET_ID, VAULT_NAMESPACE: 'admin/team' } });
  await store.checkWrite('db', call());
  await store.save('db', { n: 2 });
  await until(() => front.requests.some((request) => request.path.endsWith('renew-self')));
  await store.close();
  const sentTo = (namespace) =>
    new Set(
      front.requests.flatMap(({ headers, path }) =>
        headers['x-vault-namespace'] === namespace ? path.split('/').at(-1) : [],
      ),
    );
  expect(sentTo('admin')).toEqual(new Set(['lookup', 'unwrap', 'login', 'renew-self', 'revoke-self']));
  expect(sentTo('admin/team')).toEqual(new Set(['mounts', 'capabilities-self', 'db']));
});

test('VAULT_PROXY_ADDR is used, and --proxy beats it', async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const tunnels = [];
  const server = createServer().on('connect', async ({ url }, client) => {
    tunnels.push(url);
    const upstream = connect(new URL(vault.secureAddress).port, '127.0.0.1').on('error', () => client.destroy());
    await once(upstream, 'connect');
    client.on('error', () => upstream.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(upstream).pipe(client);
  });
  const { address } = stopAtEnd(await serve(server));
  const store = await kv.open({
    address: vault.secureAddress,
    tlsSkipVerify: true,
    env: { VAULT_PROXY_ADDR: address },
  });
  expect([await store.read('db'), tunnels.splice(0)]).toEqual([{ n: 1 }, [new URL(vault.secureAddress).host]]);
  const args = ['sync', '--once', tempDir(), ...kv.args(vault.secureAddress), '--tls-skip-verify', '--proxy', address];
  const { code } = await kvfs(args, { env: { VAULT_TOKEN: 'root', VAULT_PROXY_ADDR: 'not a URL' } });
  expect([code, tunnels.length > 0]).toEqual([0, true]);
});
