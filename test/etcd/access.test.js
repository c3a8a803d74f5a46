import { readFileSync, writeFileSync } from 'node:fs';
import protobuf from 'protobufjs';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { describeSettings } from '../../src/backends/etcd/settings.ts';
import { DeniedError, UnauthenticatedError } from '../../src/store/errors.ts';
import { update } from '../../src/store/update.ts';
import { etcdClient, findEtcd, startEtcd } from '../support/etcd.js';
import { mount, stopAtEnd, tempDir, tempFile } from '../support/fixtures.js';
import { startHttpProxy, startSocksProxy } from '../support/forward-proxy.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { run, sh, startOnTerminal, until } from '../support/processes.js';
import { isTransaction, isWatch } from './proxy.js';
import { argsFor, call, openStore, proxyFor } from './support.js';

const { ca, otherCa, server: own, client: certificate } = inject('certificates');
const TLS = ['--cert-file', own.cert, '--key-file', own.key];
const PASSWORD = 'pass:word é';
const LOGIN = { ETCDCTL_USER: 'client', ETCDCTL_PASSWORD: PASSWORD };

/** The user `client`, whom the test certificate names too, may change /app/ and read /shared/. Gives root's client. */
async function startGuarded(flags, tls) {
  const server = await startEtcd(['--bcrypt-cost', '4', ...flags], tls);
  const etcd = etcdClient(server.url, '/', tls);
  await etcd.putAll({ 'app/key': 'mine', 'shared/key': 'ours', 'other/key': 'theirs' });
  for (const name of ['root', 'client']) {
    await etcd.api('auth/user/add', { name, password: PASSWORD });
    await etcd.api('auth/role/add', { name });
    await etcd.api('auth/user/grant', { user: name, role: name });
  }
  for (const [dir, permType] of Object.entries({ '/app': 'READWRITE', '/shared': 'READ' }))
    await etcd.api('auth/role/grant', {
      name: 'client',
      perm: { permType, key: btoa(`${dir}/`), range_end: btoa(`${dir}0`) },
    });
  await etcd.api('auth/enable');
  return server;
}

async function asRoot({ url }) {
  const { token } = await etcdClient(url).api('auth/authenticate', { name: 'root', password: PASSWORD });
  return etcdClient(url, '/', { headers: { authorization: token } });
}

/** Whether etcdctl and kvfs can read a key, with nothing but these variables. */
async function verdicts(env) {
  const args = ['get', '/app/key', '--print-value-only', '--dial-timeout=20s', '--command-timeout=20s'];
  const ours = await (
    await openStore({}, { env })
  )
    .get('app/key', { ...call(), impatient: true })
    .catch((error) => error);
  const theirs = await run((await findEtcd()).etcdctl, args, { env });
  return { etcdctl: theirs.stdout === 'mine\n', kvfs: `${ours.value}` === 'mine', cause: ours.message };
}

describe('with users', () => {
  let server;
  beforeAll(async () => void (server = await startGuarded([])));
  afterAll(() => server?.stop());

  test.for([
    ['a user and a password', LOGIN, true],
    ['both in ETCDCTL_USER', { ETCDCTL_USER: `client:${PASSWORD}` }, true],
    ['both, and a password beside them', { ...LOGIN, ETCDCTL_USER: `client:${PASSWORD}` }, false],
    ['a wrong password', { ...LOGIN, ETCDCTL_PASSWORD: 'wrong' }, false],
    ['no user', {}, false],
  ])('%s: as etcdctl', async ([, variables, works]) => {
    const env = { ETCDCTL_ENDPOINTS: `${server.url},${new URL(server.url).host}`, ...variables };
    const cause = works ? undefined : expect.stringContaining('ETCDCTL_PASSWORD');
    expect(await verdicts(env)).toEqual({ etcdctl: works, kvfs: works, cause });
    expect(JSON.stringify(describeSettings({ env }))).not.toContain(PASSWORD);
  });

  test('a user without a password is asked for it at a terminal, and else told where to put it', async () => {
    const [args, env] = [
      ['exec', ...argsFor({ ...server, prefix: '/app' }), '--', 'printenv', 'KEY'],
      { ETCDCTL_USER: 'client' },
    ];
    const asked = stopAtEnd(startOnTerminal([...KVFS, ...args], { env }));
    expect((await kvfs(args, { env })).stderr).toContain('Set ETCDCTL_PASSWORD');
    await until(() => asked.stdout.includes('etcd password for "client"'));
    asked.type(`${PASSWORD}\r`);
    expect((await asked.ended).stdout).toMatch(/: \s*mine\s*$/);
  });

  test('a role for one prefix mounts it, and is denied the rest', async () => {
    const mountOf = (prefix) => mount(argsFor({ ...server, prefix }), { env: LOGIN });
    const [app, shared, refusal] = await Promise.all([mountOf('/app'), mountOf('/shared'), mountOf('/').catch(String)]);
    expect(await app.sh('mkdir d; echo old > d/new; sed -i s/old/new/ d/new; mv d e; cat e/new; rm -r e; ls')).toBe(
      'new\nkey\n',
    );
    // The open fails, where a shell reports it.
    expect(await shared.trySh('cat key; echo x > key')).toMatchObject({
      stdout: 'ours',
      stderr: expect.stringContaining('key: Permission denied'),
    });
    expect(refusal).toContain('must cover all of --prefix');
    const store = await openStore(server, { env: LOGIN });
    await expect(store.read('other/missing')).rejects.toThrow(DeniedError);
    await store.checkWrite('app/key', call());
    expect(await store.read('app/key')).toBe('mine');
  });

  test('an edit keeps a lease that keys of others share', async () => {
    const root = await asRoot(server);
    const { ID: lease } = await root.api('lease/grant', { TTL: 3600 });
    for (const key of ['app/leased', 'other/leased']) await root.put(key, 'old', lease);
    const proxy = await proxyFor(server);
    // Later releases refuse this themselves.
    const denial = { code: 7, words: 'etcdserver: permission denied' };
    const schema = `syntax = "proto3";
      message Put { int64 lease = 3; } message Operation { Put put = 2; } message Txn { repeated Operation success = 2; }`;
    const Txn = protobuf.parse(schema).root.lookupType('Txn');
    const namesLease = ({ message }) => Object.hasOwn(Txn.decode(message).success[0].put, 'lease');
    proxy.fault = (request) => (isTransaction(request) && namesLease(request) ? denial : undefined);
    const store = await openStore({ url: proxy.address }, { env: LOGIN });
    const base = await store.get('app/leased', call());
    await update(store, 'app/leased', { base, modify: () => Buffer.from('new') }, call());
    expect(await root.pair('app/leased')).toMatchObject({ value: btoa('new'), lease });
    const other = { value: base.value, expected: (await root.pair('app/leased')).mod_revision, flags: '7' };
    await expect(store.put('app/leased', other, call())).rejects.toThrow(DeniedError);
    await root.remove('app/leased');
  });

  test('a token that has ended is replaced once for all, with the password that its file has by then', async () => {
    const root = await asRoot(server);
    await root.api('auth/user/add', { name: 'rotated', password: 'first' });
    await root.api('auth/user/grant', { user: 'rotated', role: 'client' });
    const [proxy, credentialFile] = [await proxyFor(server), tempFile('first\n')];
    const store = await openStore({ url: proxy.address }, { etcdUser: 'rotated', credentialFile });
    const change = (password) => root.api('auth/user/changepw', { name: 'rotated', password });
    const logins = () => proxy.requests.filter(({ url }) => url.endsWith('Authenticate')).length;
    expect(await store.read('app/key')).toBe('mine');
    await change('second');
    writeFileSync(credentialFile, 'second\n');
    expect(await Promise.all([1, 2, 3].map(() => store.read('app/key')))).toEqual(['mine', 'mine', 'mine']);
    expect(logins()).toBe(2);
    await change('third');
    await expect(store.read('app/key')).rejects.toThrow(UnauthenticatedError);
  });
});

test('a signed token is replaced after a change of roles, for a write and for a watch', async () => {
  const dir = tempDir();
  await sh('openssl ecparam -name prime256v1 -genkey -noout -out key; openssl ec -in key -pubout -out pub', dir);
  const server = stopAtEnd(
    await startGuarded(['--auth-token', `jwt,pub-key=${dir}/pub,priv-key=${dir}/key,sign-method=ES256`]),
  );
  const proxy = await proxyFor(server);
  const store = await openStore({ url: proxy.address, prefix: '/app/' }, { env: LOGIN });
  const addRole = async (name) => void (await (await asRoot(server)).api('auth/role/add', { name }));
  await store.read('key');
  await addRole('one');
  await store.create('new', 'x');
  proxy.fault = (request) => {
    if (!isWatch(request)) return undefined;
    proxy.fault = () => undefined;
    return addRole('two');
  };
  const events = store.events();
  expect(await until(() => events[0])).toMatchObject({ changed: true });
});

describe('with TLS', () => {
  const tls = { ca: readFileSync(ca) };
  let plain;
  let mutual;
  beforeAll(async () => {
    const identity = { cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) };
    [plain, mutual] = await Promise.all([
      startGuarded(TLS, tls),
      startGuarded([...TLS, '--client-cert-auth', '--trusted-ca-file', ca], { ...tls, ...identity }),
    ]);
  });
  afterAll(() => Promise.all([plain?.stop(), mutual?.stop()]));
  const CERTIFICATE = { ETCDCTL_CACERT: ca, ETCDCTL_CERT: certificate.cert, ETCDCTL_KEY: certificate.key };

  test.for([
    ['a CA certificate', () => plain, { ...LOGIN, ETCDCTL_CACERT: ca }],
    [
      'no verification',
      () => plain,
      { ...LOGIN, ETCDCTL_INSECURE_TRANSPORT: 'false', ETCDCTL_INSECURE_SKIP_TLS_VERIFY: 'true' },
    ],
    ["the system's CAs", () => plain, { ...LOGIN, ETCDCTL_INSECURE_TRANSPORT: 'false', SSL_CERT_FILE: ca }],
    ['a certificate that names the user', () => mutual, CERTIFICATE],
    ['a certificate and a password', () => mutual, { ...CERTIFICATE, ...LOGIN }],
  ])('an endpoint without a scheme and %s: as etcdctl', async ([, server, variables]) => {
    const env = { ETCDCTL_ENDPOINTS: new URL(server().url).host, ...variables };
    expect(await verdicts(env)).toEqual({ etcdctl: true, kvfs: true, cause: undefined });
  });

  test.for([
    [{ ...CERTIFICATE, ETCDCTL_CACERT: otherCa }, 'not signed by a trusted CA'],
    [{ ETCDCTL_CACERT: ca }, 'client certificate'],
  ])('a wrong setting is named (%$)', async ([env, cause]) => {
    await expect((await openStore(mutual, { env })).read('app/key')).rejects.toThrow(cause);
  });

  test.for([
    ['an HTTP proxy', startHttpProxy],
    ['a SOCKS proxy', startSocksProxy],
  ])('%s carries TLS, with the name to expect', async ([, start]) => {
    const proxy = stopAtEnd(await start({ login: 'user:secret' }));
    const host = `localhost:${new URL(mutual.url).port}`;
    const options = { env: CERTIFICATE, proxy: proxy.url('user:secret') };
    const expecting = (tlsServerName) => openStore({ url: host }, { ...options, tlsServerName });
    const store = await expecting('127.0.0.1');
    expect(await store.read('app/key')).toBe('mine');
    expect(proxy.asked).toEqual([expect.stringContaining(host)]);
    await expect((await expecting('other.test')).read('app/key')).rejects.toThrow('hostname mismatch');
    proxy.stop();
    await expect(store.get('app/key', { ...call(), impatient: true })).rejects.toThrow('through the proxy');
  });

  test('a certificate that is replaced counts from the next request', async () => {
    const [cert, key] = [certificate.cert, certificate.key].map((path) => tempFile(readFileSync(path)));
    const store = await openStore(mutual, { env: { ...CERTIFICATE, ETCDCTL_CERT: cert, ETCDCTL_KEY: key } });
    expect(await store.read('app/key')).toBe('mine');
    // The server's own certificate names no user of etcd.
    writeFileSync(cert, readFileSync(own.cert));
    writeFileSync(key, readFileSync(own.key));
    await expect(store.read('app/key')).rejects.toThrow(/denies permission|client certificate/);
  });

  test('http:// for a server with TLS is named', async () => {
    const store = await openStore({ url: plain.url.replace('https', 'http') });
    await expect(store.get('app/key', { ...call(), impatient: true })).rejects.toThrow('https://');
  });

  test('the user of a certificate writes, watches, and is denied the rest', async () => {
    const store = await openStore({ ...mutual, prefix: '/app/' }, { env: CERTIFICATE });
    const events = store.events();
    await until(() => events.length > 0);
    const { version } = await store.create('new', 'x');
    await expect.poll(() => events.at(-1)).toMatchObject({ changed: true, version });
    const all = await openStore(mutual, { env: CERTIFICATE });
    await expect(all.checkWrite('shared/key', call())).rejects.toThrow(DeniedError);
  });
});

test.for([
  [{ etcdUser: 'app:hunter2' }, /^--etcd-user takes a name alone(?!.*hunter2)/],
  [{ env: { ETCDCTL_DISCOVERY_SRV: 'example.test' } }, 'ETCDCTL_DISCOVERY_SRV'],
  [{ address: ['127.0.0.1:2379/app'] }, 'choose a directory with --prefix'],
  [{ credentialFile: '/password' }, 'Set --etcd-user'],
])('a setting that cannot be honoured is refused (%$)', ([options, message]) => {
  expect(() => describeSettings({ env: {}, ...options })).toThrow(message);
});
