import { join } from 'node:path';
import { expect, inject, onTestFinished, test } from 'vitest';
import { podOf } from '../docker/manifests.js';
import { proxyTo, tempDir } from '../support/fixtures.js';
import { listenForNotices } from '../support/notices.js';
import { useVault } from '../support/vault/fixtures.js';
import { podmanOf } from './support/engine.js';
import { runPod } from './support/pod.js';
import { useStore } from './support/store.js';

const [store, vault] = [useStore(), useVault()];
const READ = 'cat /config/kv/db/password';

async function deploy(manifest, { address, prefix, token }) {
  const proxy = await proxyTo(address);
  return { proxy, pod: await runPod(manifest, { token, env: { KVFS_ADDRESS: proxy.address, KVFS_PREFIX: prefix } }) };
}

async function expectToStart(pod) {
  const sidecar = await pod.startSidecar();
  expect(sidecar.code, await sidecar.logs()).toBeUndefined();
  return sidecar;
}

test.for(['fuse', 'sync'])(
  'a pod in the %s style lives through an outage at start, a kill and a stop',
  async (style) => {
    const consul = await store.tree({ 'db/password': 'one' });
    const { proxy, pod } = await deploy(podOf(`consul-${style}.yaml`), consul);
    proxy.fault = () => 'reset';
    const early = await pod.startSidecar();
    expect([early.code, await early.logs()]).toEqual([1, expect.stringContaining('cannot reach Consul')]);
    proxy.fault = () => undefined;

    const sidecar = await expectToStart(pod);
    const app = await pod.startApp();
    expect(await app(READ)).toBe('one');
    expect(await app('touch /config/kv/new')).toContain('Read-only file system');
    await consul.put('db/password', 'two');
    await expect.poll(() => app(READ)).toBe('two');
    expect(await sidecar.logs()).not.toContain('warn');

    expect(await sidecar.signal('KILL')).toBe(137);
    expect(await app(READ)).toMatch(style === 'fuse' ? 'not connected' : /^two$/);
    await consul.put('db/password', 'three');
    const restarted = await expectToStart(pod);
    await expect.poll(() => app(READ)).toBe('three');
    expect(await pod.nodeMounts()).toHaveLength(style === 'fuse' ? 1 : 0);
    expect(await restarted.signal('TERM')).toBe(0);
    expect(await pod.nodeMounts()).toEqual([]);
  },
);

test('pods of both styles log in to Vault as their service account', async () => {
  const kv = await vault.engine({ 'app/db': { password: 'one' } });
  const policy = await vault.createPolicy({ [`${kv.name}/data/app/*`]: 'read', [`${kv.name}/metadata/app/*`]: 'list' });
  const { account } = await vault.enableKubernetes('app', { token_policies: policy }, 'kubernetes');
  const access = { address: vault.address, prefix: `${kv.name}/app`, token: account.issue() };
  for (const style of ['fuse', 'sync']) {
    const { pod } = await deploy(podOf(`vault-${style}.yaml`), access);
    await expectToStart(pod);
    expect(await (await pod.startApp())(READ)).toBe('one');
  }
});

test("without --read-only, the app's readOnly does not keep it from writing through the mount", async () => {
  const consul = await store.tree({ key: 'old' }, 'write');
  const manifest = podOf('consul-fuse.yaml');
  const [sidecar] = manifest.initContainers;
  sidecar.args = sidecar.args.filter((arg) => arg !== '--read-only').map((arg) => arg.replace('=0400', '=0600'));
  const { pod } = await deploy(manifest, consul);
  await expectToStart(pod);
  const app = await pod.startApp();
  expect(await app('touch /config/other')).toContain('Read-only file system');
  expect(await app('printf new > /config/kv/key')).toBe('');
  expect(await consul.get('key')).toBe('new');
});

test('the image announces readiness through podman, though it has no systemd-notify', async () => {
  const podman = podmanOf(inject('engine'));
  const NOTIFY_SOCKET = join(tempDir(), 'socket');
  const listener = await listenForNotices(NOTIFY_SOCKET);
  const command = ['kvfs', 'sync', '--backend=memory', '/tmp/kv'];
  const id = await podman.launch(['--sdnotify=container', '--network=none', ...command], { NOTIFY_SOCKET });
  onTestFinished(() => podman.remove(id));
  await expect.poll(() => listener.stdout).toContain('READY=1');
  const script = 'command -v systemd-notify; cat /tmp/kv/app/db/port';
  expect((await podman.output(['exec', id, 'sh', '-c', script])).trim()).toBe('5432');
});
