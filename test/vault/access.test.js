import * as fs from 'node:fs/promises';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { expect, inject, test } from 'vitest';
import { mount as mountKvfs, outcome, proxyTo, stopAtEnd, tempDir } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { isMounted, kvfs } from '../support/kvfs.js';
import { useVault } from '../support/vault/fixtures.js';
import { startVault } from '../support/vault/server.js';

const vault = useVault();
const certificates = inject('certificates');
const TEXT = '{\n  "a": "1"\n}\n';

async function mountWith(access, args) {
  const kv = await vault.engine({ 'app/db': { a: '1' }, 'other/key': { a: '1' } });
  const rules = Object.entries(access).map(([path, words]) => [`${kv.name}/${path}`, words]);
  return { kv, mount: await kv.mount(args, { token: await vault.createToken(Object.fromEntries(rules)) }) };
}

async function expectNoMount(args, env, pattern) {
  const dir = tempDir();
  const result = await kvfs(['mount', dir, ...args], { env: { VAULT_TOKEN: 'root', ...env } });
  expect([result.code, result.stderr, isMounted(dir)]).toEqual([1, expect.stringMatching(pattern), false]);
}

test('a read-only token is refused at open', async () => {
  const { kv, mount } = await mountWith({ 'data/*': 'read', 'metadata/*': 'list' });
  expect(await mount.sh('ls; cat app/db')).toBe(`app\nother\n${TEXT}`);
  for (const command of ['echo {} > app/db', 'echo {} > app/new', 'rm app/db', 'sed -i s/1/2/ app/db']) {
    expect((await mount.trySh(command)).stderr, command).toContain('Permission denied');
  }
  expect(await kv.version('app/db')).toBe(1);
});

test.for([
  ['json', 'app/db', TEXT],
  ['fields', 'app/db/a', '1'],
])('a token that may read but not list opens known paths, as %s', async ([format, file, text]) => {
  const { mount } = await mountWith({ 'data/app/db': 'read' }, ['--format', format]);
  expect(await mount.read(file)).toBe(text);
  expect(await outcome(fs.readdir(mount.path('app')))).toBe('EACCES');
  expect(await outcome(mount.read('other/key'))).toBe('EACCES');
});

test('a token that may list but not read sees names, and gets EACCES at open', async () => {
  const { mount } = await mountWith({ 'metadata/*': 'list' });
  expect(await mount.sh('find . -type f | sort; ls -l app > /dev/null')).toBe('./app/db\n./other/key\n');
  expect(await outcome(mount.read('app/db'))).toBe('EACCES');
});

test('with a policy for app/*, a missing name in app is missing, and a secret can be made there', async () => {
  const access = { 'data/app/*': 'create read update', 'metadata/app/*': 'list' };
  const { kv, mount } = await mountWith(access, ['--format', 'fields']);
  expect(await outcome(mount.read('app/missing'))).toBe('ENOENT');
  await mount.sh('mkdir app/new; printf 2 > app/new/b');
  expect(await kv.get('app/new')).toEqual({ b: '2' });
  expect(await outcome(fs.writeFile(mount.path('app/field'), 'x'))).toBe('EACCES');
});

test('a wrong or missing token, and a prefix without an engine, do not mount', async () => {
  const args = (await vault.engine()).args();
  await expectNoMount(args, { VAULT_TOKEN: 'wrong' }, /does not accept the token.*vault login/);
  await expectNoMount(args, { VAULT_TOKEN: '' }, /needs a token/);
  await expectNoMount([...args, '--prefix', 'nothing'], {}, /no KV engine at "nothing\/"/);
});

test('a sealed Vault is an error and never an empty tree, and the mount recovers', async () => {
  const own = stopAtEnd(await startVault());
  const kv = await own.createEngine();
  await kv.put('db', { a: '1' });
  const args = ['--backend', 'vault', '--address', own.address, '--prefix', kv.name, '--timeout', '500ms'];
  const mount = await mountKvfs(args, { env: { VAULT_TOKEN: 'root' } });
  await own.api('PUT', 'sys/seal');
  expect([await outcome(fs.readdir(mount.dir)), await outcome(mount.read('db'))]).toEqual(['EIO', 'EIO']);
  await expectNoMount(args, {}, /it is sealed/);
  await own.api('PUT', 'sys/unseal', { key: own.unsealKey });
  await expect.poll(() => outcome(mount.read('db'))).toBe(TEXT);
});

test('TLS is verified unless VAULT_SKIP_VERIFY is true', async () => {
  const kv = await vault.engine({ db: { a: '1' } });
  for (const VAULT_SKIP_VERIFY of ['', 'false', '0']) {
    await expectNoMount(kv.args(vault.secureAddress), { VAULT_SKIP_VERIFY }, /not signed by a trusted/);
  }
  for (const env of [{ VAULT_SKIP_VERIFY: 'true' }, { VAULT_CACERT: certificates.ca }]) {
    expect(await (await kv.mount([], { address: vault.secureAddress, env })).read('db')).toBe(TEXT);
  }
});

const redirectTo = (target) => (request, response) => response.writeHead(307, { location: target + request.url }).end();

test("a standby's redirect is followed with the body, and the namespace is sent", async () => {
  const kv = await vault.engine();
  const active = await proxyTo(vault.address);
  const standby = stopAtEnd(await serve(createServer(redirectTo(active.address))));
  const mount = await kv.mount(['--namespace', 'root'], { address: standby.address });
  await fs.writeFile(mount.path('db'), TEXT);
  expect(await kv.get('db')).toEqual({ a: '1' });
  expect(new Set(active.requests.map(({ headers }) => headers['x-vault-namespace']))).toEqual(new Set(['root']));
});

test('a token is never sent over a redirect from https to http', async () => {
  const plain = await proxyTo(vault.address);
  const [cert, key] = Object.values(certificates.server).map((file) => readFileSync(file));
  const standby = stopAtEnd(await serve(createTlsServer({ cert, key }, redirectTo(plain.address))));
  const args = (await vault.engine()).args(standby.address);
  await expectNoMount(args, { VAULT_CACERT: certificates.ca }, /redirects from https to http/);
  expect(plain.requests).toEqual([]);
});
