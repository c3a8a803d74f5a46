import { X509Certificate, createPrivateKey } from 'node:crypto';
import { expect, test } from 'vitest';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';
import { sync } from '../support/sync.js';
import { on, templateArgs } from '../support/templates.js';
import { consulAccepts, useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const field = (path, name) => `{{ with secret "${path}" }}{{ .Data${name} }}{{ end }}`;

test('one template reads both stores: flags are for --backend, and the other has its variables', async () => {
  const [consul, v2, v1] = await Promise.all([
    useConsul({ host: 'db' }),
    vault.engine({ db: { password: 'one' } }),
    vault.engine({ db: { user: 'app' } }, 1),
  ]);
  const token = await vault.createToken({ [`${v2.name}/data/db`]: 'read', [`${v1.name}/db`]: 'read' });
  const paths = [`${v2.name}/db`, `${v2.name}/data/db`, `${v2.name}/db?version=1`];
  const passwords = paths.map((path) => field(path, '.data.password')).join();
  const templates = templateArgs({
    url: `${field(`${v1.name}/db`, '.user')}:${passwords}@{{ ${on(consul, 'key', 'host')} }}`,
  });
  const syncers = await Promise.all([
    sync(['--backend', 'vault', '--address', vault.address, ...templates], undefined, {
      VAULT_TOKEN: token,
      CONSUL_HTTP_ADDR: consul.address,
    }),
    sync(['--address', consul.address, ...templates], undefined, { VAULT_TOKEN: token, VAULT_ADDR: vault.address }),
  ]);
  const urls = () => syncers.map(({ read }) => read('url'));
  expect(urls()).toEqual(Array(2).fill('app:one,one,one@db'));
  await Promise.all([v2.put('db', { password: 'two' }), consul.put('host', 'other')]);
  await expect.poll(urls).toEqual(Array(2).fill('app:two,two,one@other'));
});

test('only Vault is contacted, an unchanged secret renders nothing, and a deleted one keeps its file', async () => {
  const kv = await vault.engine({ 'dir/a': { n: 'one' }, 'dir/b': { n: 'two' } });
  const [proxy, consul] = [await proxyTo(vault.address), await proxyTo(vault.address)];
  const text = `{{ range secrets "${kv.name}/dir" }}{{ with secret (print "${kv.name}/dir/" .) }}{{ .Data.data.n }} {{ end }}{{ end }}`;
  const env = { VAULT_TOKEN: 'root', VAULT_ADDR: proxy.address, CONSUL_HTTP_ADDR: consul.address };
  const syncer = await sync(['--debug', ...templateArgs({ all: text })], undefined, env);
  await expect.poll(() => proxy.requests.filter(({ url }) => url.endsWith('/dir/a')).length).toBeGreaterThan(2);
  expect([syncer.read('all'), syncer.stderr.match(/rendering name=/g).length]).toEqual(['one two ', 1]);

  await vault.api('DELETE', `${kv.name}/data/dir/a`);
  await expect.poll(() => syncer.stderr).toMatch(/warn .*last good file name=all /);
  expect(syncer.stderr).toContain(`the secret \\"${kv.name}/dir/a\\" does not exist`);
  expect([syncer.read('all'), consul.requests]).toEqual(['one two ', []]);
});

test('a Consul key that a secret newly names is asked for again if it fails, although Consul reports no change', async () => {
  const [consul, kv] = await Promise.all([useConsul({ a: 'one', b: 'two' }), vault.engine({ db: { key: 'a' } })]);
  const proxy = await proxyTo(consul.address);
  const text = `{{ with secret "${kv.name}/db" }}{{ key (print "${consul.prefix}" .Data.data.key) }}{{ end }}`;
  const env = { VAULT_TOKEN: 'root', VAULT_ADDR: vault.address, CONSUL_HTTP_ADDR: proxy.address };
  const syncer = await sync(templateArgs({ app: text }), undefined, env);
  // The watch has reported once, and then waits.
  await expect.poll(() => proxy.requests.filter(({ url }) => url.includes('index=')).length).toBeGreaterThan(0);
  const denial = { status: 403, headers: {}, body: 'Permission denied' };
  proxy.fault = ({ url, body }) =>
    `${decodeURIComponent(url)} ${body}`.includes(`${consul.prefix}b`) ? denial : undefined;
  await kv.put('db', { key: 'b' });
  await expect.poll(() => syncer.stderr).toMatch(/warn .*last good file/);
  proxy.fault = () => undefined;
  await expect.poll(() => syncer.read('app')).toBe('two');
});

test('a lease is shared, replaced before it ends, and revoked at the end, but not after --once', async () => {
  const [short, long] = await Promise.all([{ ttl: 3, max_ttl: 3 }, { ttl: 600 }].map(vault.enableConsulTokens));
  const args = ['--backend', 'vault', '--address', vault.address];
  const syncer = await sync([
    ...args,
    ...templateArgs({ a: field(long, '.token'), b: field(long, '.token'), c: field(short, '.token') }),
  ]);
  const [kept, first] = ['a', 'c'].map(syncer.read);
  expect([syncer.read('b'), await consulAccepts(kept)]).toEqual([kept, true]);
  await expect.poll(() => syncer.read('c')).not.toBe(first);
  expect(syncer.read('a')).toBe(kept);
  await syncer.stop();
  await expect.poll(() => consulAccepts(kept)).toBe(false);

  const once = await sync([...args, '--once', ...templateArgs({ a: field(long, '.token') })]);
  expect([(await once.ended).code, await consulAccepts(once.read('a'))]).toEqual([0, true]);
});

test('a warning about a dynamic secret does not show a path that a stored value went into', async () => {
  const [kv, totp] = [await vault.engine({ db: { name: 'hunter2' } }), `totp-${Date.now()}`];
  await vault.api('POST', `sys/mounts/${totp}`, { type: 'totp' });
  for (const name of ['hunter2', 'plain']) await vault.api('POST', `${totp}/keys/${name}`, { key: 'JBSWY3DPEHPK3PXP' });
  const templates = templateArgs({
    computed: `{{ (secret (print "${totp}/code/" (secret "${kv.name}/db").Data.data.name)).Data.code }}`,
    written: field(`${totp}/code/plain`, '.code'),
  });
  const { stderr } = await (
    await sync(['--backend', 'vault', '--address', vault.address, '--once', ...templates])
  ).ended;
  const paths = [...stderr.matchAll(/has no lease.* path=(\S+)/g)].map(([, path]) => path);
  expect(paths.sort()).toEqual(['"…/…/…"', `${totp}/code/plain`]);
  expect(stderr).not.toContain('hunter2');
});

test('templates that ask for the same certificate get one, with its key', async () => {
  const pki = `pki-${Date.now()}`;
  await vault.api('POST', `sys/mounts/${pki}`, { type: 'pki' });
  await vault.api('POST', `${pki}/root/generate/internal`, { common_name: 'ca.test', ttl: '48h' });
  await vault.api('POST', `${pki}/roles/web`, { allow_any_name: true, key_type: 'ec', key_bits: 256 });
  const templates = {
    cert: `{{ with pkiCert "${pki}/issue/web" "common_name=web.test" "ttl=1h" }}{{ .Cert }}{{ end }}`,
    key: `{{ with secret "${pki}/issue/web" "ttl=1h" "common_name=web.test" }}{{ .Data.private_key }}{{ end }}`,
  };
  const once = await sync(['--backend', 'vault', '--address', vault.address, '--once', ...templateArgs(templates)]);
  expect((await once.ended).stderr).toContain('synced');
  expect(new X509Certificate(once.read('cert')).checkPrivateKey(createPrivateKey(once.read('key')))).toBe(true);
});

test('--stale-if-error serves rendered files in an outage, unless they hold a lease or the template has changed', async () => {
  const [kv, path] = await Promise.all([vault.engine({ db: { n: 'one' } }), vault.enableConsulTokens({ ttl: 600 })]);
  const proxy = await proxyTo(vault.address);
  const args = ['--backend', 'vault', '--address', proxy.address, '--once', '--stale-if-error', '1h'];
  const run = async (text, dir, more = []) =>
    (await sync([...args, ...more, ...templateArgs({ app: text })], dir)).ended;
  const [plain, leased, dirs] = [field(`${kv.name}/db`, '.data.n'), field(path, '.token'), [tempDir(), tempDir()]];
  expect(await Promise.all([run(plain, dirs[0]), run(leased, dirs[1])])).toMatchObject([{ code: 0 }, { code: 0 }]);

  proxy.fault = () => 'reset';
  const brief = ['--timeout', '500ms'];
  expect(await run(plain, dirs[0], brief)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('serving the earlier'),
  });
  expect(await Promise.all([run(`${plain}!`, dirs[0], brief), run(leased, dirs[1], brief)])).toMatchObject([
    { code: 1, stderr: expect.stringContaining('other options') },
    { code: 1, stderr: expect.stringContaining('may have been revoked') },
  ]);
});
