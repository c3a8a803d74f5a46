import { describe, expect, test } from 'vitest';
import { proxyTo, useConsul } from '../support/fixtures.js';
import { IS_ROOT } from '../support/namespaces.js';
import { useVault } from '../support/vault/fixtures.js';
import { podOf } from './manifests.js';
import { simulatePod } from './pod.js';

const vault = useVault();
const READ = ['cat', '/config/kv/db/password'];
let kubernetes;

/** Each gives a store that holds "one" at db/password, and the least credential that reads it. */
const STORES = {
  async consul() {
    const consul = await useConsul({ 'db/password': 'one' }, { acls: true });
    const { secret } = await consul.createToken({ '': 'read' });
    return { ...consul, token: secret, set: (text) => consul.put('db/password', text) };
  },
  async vault() {
    const kv = await vault.engine({ 'app/db': { password: 'one' } });
    const policies = [
      await vault.createPolicy({ [`${kv.name}/data/app/*`]: 'read', [`${kv.name}/metadata/app/*`]: 'list' }),
    ];
    if (kubernetes) await vault.api('DELETE', 'sys/auth/kubernetes');
    kubernetes = await vault.enableKubernetes('app', { token_policies: policies.join() }, 'kubernetes');
    const set = (password) => kv.put('app/db', { password });
    return { address: vault.address, prefix: `${kv.name}/app`, token: kubernetes.account.issue(), set };
  },
};

async function deploy(backend, style) {
  const store = await STORES[backend]();
  const proxy = await proxyTo(store.address);
  const env = { KVFS_ADDRESS: proxy.address, KVFS_PREFIX: store.prefix };
  return { store, proxy, pod: await simulatePod(podOf(`${backend}-${style}.yaml`), { token: store.token, env }) };
}

describe.skipIf(!IS_ROOT).each(Object.keys(STORES))('a pod with %s', (backend) => {
  test.for(['fuse', 'sync'])(
    'in the %s style reads, follows, outlives a killed sidecar and ends clean',
    async (style) => {
      const { store, pod } = await deploy(backend, style);
      const sidecar = await pod.startSidecar();
      expect(sidecar.isRunning(), sidecar.stderr).toBe(true);
      expect(sidecar.stderr).not.toContain('warn');
      const app = await pod.startApp();
      expect(await app(READ)).toBe('one');
      expect(await app(READ, 3000)).toContain('Permission denied');
      expect(await app(['touch', '/config/kv/new'])).toContain('Read-only file system');
      await store.set('two');
      await expect.poll(() => app(READ)).toBe('two');

      await sidecar.signal('SIGKILL');
      expect(await app(READ)).toMatch(style === 'fuse' ? 'not connected' : /^two$/);
      await store.set('three');
      const restarted = await pod.startSidecar();
      expect(await app(READ)).toBe('three');
      expect(pod.nodeMounts()).toHaveLength(style === 'fuse' ? 1 : 0);
      expect((await restarted.signal('SIGTERM')).code).toBe(0);
      expect(pod.nodeMounts()).toEqual([]);
    },
  );
});

test.skipIf(!IS_ROOT).for(['fuse', 'sync'])('an outage never shows the %s style an empty directory', async (style) => {
  const { proxy, pod } = await deploy('consul', style);
  const sidecar = await pod.startSidecar();
  const app = await pod.startApp();
  expect(await app(READ)).toBe('one');
  await proxy.stop();
  await expect.poll(() => sidecar.stderr).toContain('lost the store');
  expect([await pod.probe('livenessProbe'), await app(READ)]).toEqual([true, 'one']);

  await sidecar.signal('SIGKILL');
  const restarted = await pod.startSidecar();
  if (style === 'sync') expect(await pod.probe('startupProbe'), restarted.stderr).toBe(true);
  else expect(await restarted.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('connection refused') });
  expect(await app(['ls', '/config/kv'])).toMatch(style === 'fuse' ? 'Permission denied' : /^db\n$/);
  expect(pod.nodeMounts()).toEqual([]);
});
