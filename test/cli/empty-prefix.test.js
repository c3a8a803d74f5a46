import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { stackStore } from '../../src/api/stack.ts';
import { silentLog } from '../../src/base/log.ts';
import { createConsulStore, createVaultStore } from '../../src/index.ts';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';
import { isMounted, kvfs } from '../support/kvfs.js';
import { sync } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

function stackOf(backend, prefix, patterns) {
  onTestFinished(() => backend.close());
  return stackStore(backend, { prefix, timeout: 10_000, log: silentLog, ...patterns });
}

test.for([
  ['bakend', 'Did you mean --prefix "@backend"?'],
  ['Backend/db', 'Did you mean --prefix "@backend/db"?'],
  ['backend/bd/', 'Check --prefix, --backend and any namespace.'],
  ['backend \r', 'Did you mean --prefix "@backend"?'],
  ['backend//db', 'Did you mean --prefix "@backend/db"?'],
  ['backend/db/host', 'not a directory. To show just that one, use --prefix "@backend/db" --include "/host".'],
  ['backend/*', 'without wildcards. Use --prefix "@backend"; patterns go in --include.'],
  ['backend', '--include and --exclude leave no keys below', { include: ['*.json'] }],
])('in Consul, the empty prefix %j gets its likely cause', async ([prefix, cause, patterns]) => {
  const consul = await useConsul({ 'backend/db/host': 'x', 'frontend/url': 'y' });
  const stack = stackOf(createConsulStore({ address: [consul.address], env: {} }), consul.prefix + prefix, patterns);
  expect(await stack.explainEmpty()).toContain(cause.replace('@', consul.prefix));
});

test.for([
  ['apq', 'Did you mean --prefix "@/app"?'],
  ['app/db', 'use --prefix "@/app" --include "/db".'],
  ['data/app', 'API and policies. Use --prefix "@/app".'],
  ['metadata/app/', 'API and policies. Use --prefix "@/app".'],
  ['app/*', 'without wildcards. Use --prefix "@/app"'],
  ['data/app/+/db', 'without wildcards. Use --prefix "@/app"'],
])('in Vault, the empty prefix %j gets its likely cause, and no secret is read for it', async ([prefix, cause]) => {
  const kv = await vault.engine({ 'app/db': { password: 'hunter2' }, other: { password: 'hunter2' } });
  const proxy = await proxyTo(vault.address);
  const backend = await createVaultStore({ address: [proxy.address], token: 'root', env: {} });
  expect(await stackOf(backend, `${kv.name}/${prefix}`).explainEmpty()).toContain(cause.replace('@', kv.name));
  expect(proxy.requests.filter(({ reply }) => reply?.body.includes('hunter2')).map(({ url }) => url)).toEqual([]);
});

test('a mistyped engine is refused with the one that was meant', async () => {
  await vault.engine({ 'app/db': { a: 'b' } }, 2, 'payments');
  const backend = await createVaultStore({ address: [vault.address], token: 'root', env: {} });
  await expect(stackOf(backend, 'paymnets/app').check()).rejects.toThrow('Did you mean --prefix "payments/app"?');
});

test('sync and mount warn of an empty prefix, and go on', async () => {
  const consul = await useConsul({ 'app/key': 'x' });
  const typo = ['--prefix', `${consul.prefix}apq`];
  const [synced, mounted] = await Promise.all([
    kvfs(['sync', '--once', tempDir(), ...consul.args(), ...typo]),
    consul.mount(typo),
  ]);
  for (const { stderr } of [synced, mounted]) expect(stderr).toMatch(/warn there are no keys below .*Did you mean/);
  await mounted.sh('printf new > key');
  expect([synced.code, await consul.get('apq/key')]).toEqual([0, 'new']);
});

test('--fail-if-empty refuses a mount whose prefix has only directories, and mounts once it has a key', async () => {
  const consul = await useConsul({ 'folder/': '' });
  const dir = tempDir();
  const { code, stderr } = await kvfs(['mount', '--fail-if-empty', dir, ...consul.args()]);
  expect([code, stderr, isMounted(dir)]).toEqual([1, expect.stringContaining('there are no keys'), false]);
  await consul.put('folder/deep/key', 'x');
  expect(await (await consul.mount(['--fail-if-empty'])).read('folder/deep/key')).toBe('x');
});

test('sync --fail-if-empty keeps the last good files, while it runs and at a restart', async () => {
  const consul = await useConsul({ old: 'one' });
  const args = [...consul.args(), '--fail-if-empty'];
  const syncer = await sync([...args, '--on-change', 'xargs -0 echo'], tempDir());
  await consul.remove('old');
  await expect.poll(() => syncer.stderr).toContain('keeping the last good files');
  expect(syncer.read('old')).toBe('one');
  await consul.put('new', 'two');
  await expect.poll(() => syncer.stdout).toBe('new old\n');
  await syncer.stop();

  await consul.remove('new');
  const again = await kvfs(['sync', syncer.dir, ...args]);
  expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining('--fail-if-empty: there are no keys') });
  expect([readdirSync(syncer.dir).filter((name) => !name.startsWith('..')), syncer.read('new')]).toEqual([
    ['new'],
    'two',
  ]);
});
