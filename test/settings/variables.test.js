import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, inject, onTestFinished, test, vi } from 'vitest';
import { BACKENDS } from '../../src/backends/registry.ts';
import { proxyTo, tempDir, tempFile } from '../support/fixtures.js';
import { openStore, useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const { ca, otherCa } = inject('certificates');
const SECRET = { a: '1' };
const READER = { 'secret/data/db': 'read' };

beforeAll(() => vault.api('POST', 'secret/data/db', { data: SECRET }));

function openWith(env, options = {}) {
  return openStore(undefined, {
    address: undefined,
    token: undefined,
    prefix: 'secret',
    env: { HOME: tempDir(), ...env },
    ...options,
  });
}

/** A home directory whose `config` names a helper that runs `script` there. */
function homeWithHelper(script, config = '.vault') {
  const HOME = tempDir();
  writeFileSync(join(HOME, 'my helper'), `#!/bin/sh\ncd "$HOME"\n${script}`, { mode: 0o700 });
  writeFileSync(join(HOME, config), `token_helper = "${HOME}/my helper" // for all servers\n`);
  return HOME;
}

test("OpenBao's variables are used", async () => {
  const store = await openWith({ BAO_ADDR: vault.secureAddress, BAO_CACERT: ca, BAO_TOKEN: 'root' });
  expect([await store.read('db'), store.logged]).toEqual([SECRET, []]);
  const proxy = await proxyTo(vault.address);
  const other = await openWith({
    BAO_AGENT_ADDR: proxy.address,
    BAO_TOKEN_PATH: tempFile('root'),
    BAO_NAMESPACE: 'root',
  });
  expect([await other.read('db'), proxy.requests[0].headers['x-vault-namespace']]).toEqual([SECRET, 'root']);
});

test('where both families are set, VAULT_ wins, and a warning names those that differ', async () => {
  const store = await openWith({
    ...{ VAULT_ADDR: vault.secureAddress, VAULT_TOKEN: 'root', VAULT_CACERT: ca },
    ...{ BAO_ADDR: `${vault.secureAddress}/`, BAO_TOKEN: 'hunter2', BAO_CAPATH: otherCa },
  });
  expect(await store.read('db')).toEqual(SECRET);
  expect(store.logged.map((line) => line.replace(/^\S+ /, ''))).toEqual([
    'warn VAULT_CACERT and BAO_CAPATH differ, so VAULT_CACERT is used. Unset one of them\n',
    'warn VAULT_TOKEN and BAO_TOKEN differ, so VAULT_TOKEN is used. Unset one of them\n',
  ]);
});

test("the token for BAO_ADDR is never sent to VAULT_ADDR's server", async () => {
  const [first, second] = [await proxyTo(vault.address), await proxyTo(vault.address)];
  const store = await openWith({ VAULT_ADDR: first.address, BAO_AGENT_ADDR: second.address, BAO_TOKEN: 'root' });
  await expect(store.read('db')).rejects.toThrow('needs a token');
  expect([first.requests.filter(({ headers }) => headers['x-vault-token']), second.requests]).toEqual([[], []]);
  expect(store.logged.join()).toContain('every BAO_ variable is ignored');
});

test.for(['.vault', '.bao'])('a token helper in ~/%s runs once, and learns the address', async (config) => {
  const HOME = homeWithHelper('echo "$1 $VAULT_ADDR" >> runs; echo root', config);
  const store = await openWith({ HOME, VAULT_ADDR: 'http://127.0.0.1:1' }, { address: [vault.address] });
  expect([await store.read('db'), await store.read('db')]).toEqual([SECRET, SECRET]);
  expect(readFileSync(join(HOME, 'runs'), 'utf8')).toBe(`get ${vault.address}\n`);
});

test('a token helper is asked again when its token has ended, and not for every request', async () => {
  const HOME = homeWithHelper('echo >> runs; cat token');
  const token = await vault.createToken(READER);
  writeFileSync(join(HOME, 'token'), token);
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  onTestFinished(() => clock.mockRestore());
  const store = await openWith({ HOME, VAULT_ADDR: vault.address });
  expect(await store.read('db')).toEqual(SECRET);
  await vault.api('POST', 'auth/token/revoke', { token });
  writeFileSync(join(HOME, 'token'), 'root');
  await expect(store.read('db')).rejects.toThrow('does not accept the token');
  clock.mockReturnValue(performance.now() + 3000);
  expect([await store.read('db'), readFileSync(join(HOME, 'runs'), 'utf8')]).toEqual([SECRET, '\n\n']);
});

test('a token helper that fails is named, without what it printed', async () => {
  const open = (env) => openWith({ VAULT_ADDR: vault.address, ...env });
  await expect(open({ HOME: homeWithHelper('echo hunter2; echo hunter2 >&2; exit 3') })).rejects.toThrow(
    /^(?!.*hunter2)the token helper ".*my helper" ended with status 3.*token_helper in ".*\.vault"/s,
  );
  await expect(open({ VAULT_CONFIG_PATH: tempFile('token_helper = "/nonexistent"') })).rejects.toThrow('is missing');
  await expect(open({ VAULT_CONFIG_PATH: tempFile('token_helper = /bare') })).rejects.toThrow('Write it as');
});

test("a ~/.vault that is another tool's is passed over", async () => {
  const HOME = tempDir();
  writeFileSync(join(HOME, '.vault'), 'a "password for Ansible\n');
  writeFileSync(join(HOME, '.vault-token'), 'root');
  expect(await (await openWith({ HOME, VAULT_ADDR: vault.address })).read('db')).toEqual(SECRET);
});

test('blank lines around a password are dropped, and spaces on its line are kept', async () => {
  const authPath = await vault.enableAuth('userpass');
  const token_policies = await vault.createPolicy(READER);
  for (const [user, password] of Object.entries({ plain: 'hunter2', spaced: ' hunter2 ' }))
    await vault.api('POST', `auth/${authPath}/users/${user}`, { password, token_policies });
  const read = async (role, text, env) => {
    const options = { auth: 'userpass', authPath, role, credentialFile: text && tempFile(text) };
    return (await openWith({ VAULT_ADDR: vault.address, ...env }, options)).read('db');
  };
  expect(await read('plain', 'hunter2\n   ')).toEqual(SECRET);
  expect(await read('plain', ' \t\r\nhunter2\r\n \r\n\t\n')).toEqual(SECRET);
  expect(await read('spaced', ' hunter2 \n  \n')).toEqual(SECRET);
  expect(await read(undefined, undefined, { BAO_USERNAME: 'plain\r', BAO_PASSWORD: 'hunter2\r' })).toEqual(SECRET);
  await expect(read('plain', 'hunter2 \n')).rejects.toThrow(/^(?!.*hunter2).*has a space at one end/);
});

test('each backend says where its settings come from, and shows no secret', async () => {
  const rows = async (backend, options) =>
    (await BACKENDS[backend].describe(options)).settings.map(
      ({ name, value, source }) => `${name}: ${value} (${source})`,
    );
  expect(
    await rows('consul', { env: { CONSUL_HTTP_TOKEN: 'hunter2' }, proxy: 'http://me:hunter2@127.0.0.1:1' }),
  ).toEqual([
    'address: http://127.0.0.1:8500 (default)',
    'token: set (CONSUL_HTTP_TOKEN)',
    'CA: none: the address has no TLS (default)',
    'namespace: none (default)',
    'proxy: http://127.0.0.1:1 (--proxy)',
  ]);
  const HOME = homeWithHelper('exit 1');
  expect(
    await rows('vault', { env: { HOME, BAO_ADDR: 'bao.test/ui/', VAULT_CAPATH: '/cas' }, namespace: 'team' }),
  ).toEqual([
    'address: https://bao.test:8200 (BAO_ADDR)',
    `token: the token helper "${HOME}/my helper" ("${HOME}/.vault")`,
    'CA: "/cas" (VAULT_CAPATH)',
    'namespace: "team" (--namespace)',
  ]);
});
