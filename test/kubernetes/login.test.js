import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createKubernetesStore } from '../../src/index.ts';
import { callWithin } from '../../src/store/call.ts';
import { fromDebian } from '../support/downloads.js';
import { outcome, stopAtEnd, tempDir, tempFile } from '../support/fixtures.js';
import { tokenOf } from '../support/kubernetes/client.js';
import { IS_REAL, useCluster } from '../support/kubernetes/fixtures.js';
import { base64Of, writeKubeconfig } from '../support/kubernetes/kubeconfig.js';
import { KVFS } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { run, start, until } from '../support/processes.js';

const cluster = useCluster();
const call = () => callWithin(20_000);
const as = (user) => ({ token: tokenOf(user) });

async function open({ env, ...options }) {
  const store = await createKubernetesStore({ env: { PATH: process.env.PATH, ...env }, ...options });
  stopAtEnd({ stop: () => store.close() });
  return store;
}

/** The user that the server sees, which it names in a denial. */
const userOf = (store) =>
  store.get('default/secrets/none/key', call()).then(
    () => 'admin',
    ({ message }) => /^"(.*?)" may not get/.exec(message)?.[1] ?? message,
  );

/** A plugin beside a kubeconfig. It prints the status that `issue` was last given, and notes each run. */
function usePlugin(status, more = {}) {
  const dir = tempDir();
  const apiVersion = 'client.authentication.k8s.io/v1beta1';
  const issue = (next) =>
    writeFileSync(join(dir, 'out'), JSON.stringify({ apiVersion, kind: 'ExecCredential', status: next }));
  writeFileSync(join(dir, 'plugin'), '#!/bin/sh\necho "$KUBERNETES_EXEC_INFO" >> "$DIR/runs"; cat "$1"', {
    mode: 0o755,
  });
  issue(status);
  const exec = {
    apiVersion,
    command: './plugin',
    args: [join(dir, 'out')],
    env: [{ name: 'DIR', value: dir }],
    ...more,
  };
  return {
    issue,
    kubeconfig: writeKubeconfig(cluster, { plugin: { exec } }, { path: join(dir, 'config') }),
    runs: () => readFileSync(join(dir, 'runs'), 'utf8').trim().split('\n').map(JSON.parse),
  };
}

const certificate = () => {
  const [clientCertificateData, clientKeyData] = ['cert', 'key'].map((one) =>
    readFileSync(cluster.certificates.client[one], 'utf8'),
  );
  return { clientCertificateData, clientKeyData };
};

/** Each gives a value for KUBECONFIG. */
const CONFIGS = {
  'a token': ['app', () => writeKubeconfig(cluster, { one: as('app'), two: as('nobody') })],
  'a certificate as data': [
    'client',
    () => {
      const { cert, key } = cluster.certificates.client;
      return writeKubeconfig(cluster, {
        one: { 'client-certificate-data': base64Of(cert), 'client-key-data': base64Of(key) },
      });
    },
  ],
  'files beside it': [
    'app',
    () => {
      const server = {
        'certificate-authority-data': undefined,
        'certificate-authority': 'ca',
        'tls-server-name': 'store.example.test',
      };
      const path = writeKubeconfig(cluster, { one: { tokenFile: 'token' } }, { server });
      copyFileSync(cluster.certificates.ca, join(dirname(path), 'ca'));
      writeFileSync(join(dirname(path), 'token'), `${tokenOf('app')}\n`);
      return path;
    },
  ],
  'several files, of which the first wins': [
    'app',
    () =>
      [
        '/no/such/file',
        writeKubeconfig(cluster, { one: as('app') }),
        writeKubeconfig(cluster, { two: as('admin'), one: as('admin') }),
      ].join(':'),
  ],
  'another user to act as': ['nobody', () => writeKubeconfig(cluster, { one: { ...as('admin'), as: 'nobody' } })],
  'a group to act as': [
    'admin',
    () => writeKubeconfig(cluster, { one: { ...as('admin'), as: 'nobody', 'as-groups': ['a', 'system:masters'] } }),
  ],
  'a plugin with a token': ['app', () => usePlugin(as('app')).kubeconfig],
  'a plugin with a certificate': ['client', () => usePlugin(certificate()).kubeconfig],
};

test.for(Object.entries(CONFIGS))(
  'a kubeconfig with %s gives the user that kubectl gets',
  async ([, [user, write]]) => {
    const env = { KUBECONFIG: write() };
    expect(await userOf(await open({ env }))).toBe(user);
    if (!IS_REAL) return;
    const kubectl = await fromDebian('kubectl', { pack: 'kubernetes-client', suite: 'bookworm' });
    const { stderr } = await run(kubectl, ['get', '--raw', '/api/v1/namespaces/default/secrets/none'], { env });
    expect(stderr).toContain(user === 'admin' ? 'NotFound' : `User "${user}"`);
  },
);

test("flags choose the context and replace its credentials, and an address alone gets none of a kubeconfig's", async () => {
  const { cert, key } = cluster.certificates.client;
  const users = { one: as('app'), two: { 'client-certificate': cert, 'client-key': key } };
  const env = { KUBECONFIG: writeKubeconfig(cluster, users) };
  expect(await userOf(await open({ env, context: 'two' }))).toBe('client');
  expect(await userOf(await open({ env, context: 'two', tokenFile: tempFile(tokenOf('nobody')) }))).toBe('nobody');
  const alone = await open({ env, address: [cluster.address], caCert: cluster.certificates.ca });
  expect(await userOf(alone)).toContain('requires credentials');
  const plain = await open({ env, context: 'one', address: [(await cluster.proxy()).address] });
  expect(await userOf(plain)).toContain('requires credentials');
  const untrusting = await open({ env, caCert: cluster.certificates.otherCa });
  expect(await userOf(untrusting)).toContain('not signed by a trusted CA');
});

test('a changed kubeconfig gives new credentials, but no other context or server', async () => {
  const path = writeKubeconfig(cluster, { one: as('app') });
  const store = await open({ kubeconfig: path });
  writeKubeconfig(cluster, { two: as('admin'), one: as('nobody') }, { path });
  expect(await userOf(store)).toBe('nobody');
  writeKubeconfig(cluster, { one: as('admin') }, { path, server: { server: `${cluster.address}/other` } });
  expect(await userOf(store)).toBe('nobody');
  writeFileSync(path, '');
  expect(await userOf(store)).toBe('nobody');
});

test('a plugin runs once for many requests, and is told of the cluster if it asks', async () => {
  const plugin = usePlugin(as('app'), { provideClusterInfo: true });
  const store = await open({ kubeconfig: plugin.kubeconfig });
  expect(await Promise.all([1, 2, 3].map(() => userOf(store)))).toEqual(['app', 'app', 'app']);
  expect(plugin.runs()).toMatchObject([
    { kind: 'ExecCredential', spec: { interactive: false, cluster: { server: cluster.address } } },
  ]);
});

test('a plugin runs again when its credentials expire, or are refused', async () => {
  const plugins = [
    usePlugin({ ...as('app'), expirationTimestamp: new Date().toISOString() }),
    usePlugin(as('unknown')),
  ];
  const [expiring, refused] = await Promise.all(plugins.map(({ kubeconfig }) => open({ kubeconfig })));
  expect([await userOf(expiring), await userOf(refused)]).toEqual(['app', expect.stringContaining('does not accept')]);
  for (const { issue } of plugins) issue(certificate());
  for (const store of [expiring, refused]) await until(async () => (await userOf(store)) === 'client');
});

test.for([
  [{ command: 'no-such-plugin' }, 'is missing or not executable'],
  [{ command: 'sh', args: ['-c', 'echo hunter2 >&2; exit 3'] }, 'ended with status 3'],
  [{ command: 'echo', args: ['hunter2'] }, 'printed no ExecCredential'],
  [{ command: 'yes', args: ['hunter2'] }, 'printed too much'],
])('the plugin %j is named, and its output is not', async ([exec, cause]) => {
  const { stack } = await open({ kubeconfig: usePlugin({}, exec).kubeconfig }).catch((error) => error);
  expect(stack).toMatch(new RegExp(`plugin "${exec.command}" .* ${cause}`));
  expect(stack).not.toContain('hunter2');
});

test.for([
  ['no file', () => ({ env: { HOME: tempDir() } }), 'no kubeconfig at ~/.kube/config'],
  ['a wrong path', () => ({ env: { KUBECONFIG: '/no/such' } }), '"/no/such". Check KUBECONFIG'],
  ['broken YAML', () => ({ kubeconfig: tempFile('users:\n- token: hunter2: [') }), 'line 2 is not valid YAML'],
  ['a token file', () => ({ kubeconfig: tempFile('hunter2') }), 'it is something else'],
  [
    'a typo',
    () => ({ kubeconfig: writeKubeconfig(cluster, { prod: {} }), context: 'prd' }),
    'Did you mean --context "prod"',
  ],
  [
    'an old provider',
    () => ({ kubeconfig: writeKubeconfig(cluster, { a: { 'auth-provider': { name: 'gcp' } } }) }),
    'exec plugin',
  ],
])('%s in place of a kubeconfig is explained', async ([, optionsOf, message]) => {
  const { stack } = await open(optionsOf()).catch((error) => error);
  expect(stack).toContain(message);
  expect(stack).not.toContain('hunter2');
});

test('the namespace of the context stands in for a listing that was never allowed', async () => {
  const kubeconfig = writeKubeconfig(cluster, { one: as('nobody'), two: as('admin') }, { namespace: 'team' });
  expect((await (await open({ kubeconfig })).list('', call())).names).toEqual(['team/']);
  const store = await open({ kubeconfig, context: 'two' });
  await store.list('', call());
  writeKubeconfig(cluster, { two: as('nobody') }, { path: kubeconfig });
  await expect(store.list('', call())).rejects.toMatchObject({ code: 'denied' });
});

test("in a pod it uses the service account, and follows its token's rotation", async () => {
  const namespace = await cluster.namespace({ 'secrets/db': { key: 'value' } });
  const account = tempDir();
  copyFileSync(cluster.certificates.ca, join(account, 'ca.crt'));
  writeFileSync(join(account, 'namespace'), namespace.name);
  writeFileSync(join(account, 'token'), tokenOf('nobody'));
  await namespace.grant([{ resources: ['configmaps'], verbs: ['list'] }], 'nobody');
  await namespace.grant([{ resources: ['secrets'], verbs: ['get', 'list', 'watch'] }]);
  const place = '/var/run/secrets/kubernetes.io/serviceaccount';
  const prepare = `mount -t tmpfs none /var/run; mkdir -p ${place}; mount --bind ${account} ${place}`;
  const dir = tempDir();
  const [program, ...args] = inSandbox(prepare, [...KVFS, 'sync', dir, '--backend', 'kubernetes']);
  const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: new URL(cluster.address).port };
  await namespace.put('configmaps/app', { key: 'first' });
  const syncer = stopAtEnd(start(program, args, { env }));
  const read = (path) => outcome(readFile(join(dir, namespace.name, path), 'utf8'));
  await expect.poll(async () => (syncer.isRunning() ? read('configmaps/app/key') : syncer.stderr)).toBe('first');
  expect(await read('secrets/db/key')).toBe('ENOENT');
  writeFileSync(join(account, 'token'), tokenOf('app'));
  await expect.poll(() => read('secrets/db/key')).toBe('value');
});
