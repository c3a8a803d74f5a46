import { expect, test } from 'vitest';
import { EDITORS } from '../support/editors.js';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { sh, until } from '../support/processes.js';
import { sync } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

const FIND = 'find . -mindepth 1 -printf "%P\\n" | sort | xargs';
const carrying = (proxy, text) =>
  proxy.requests.filter(({ reply }) => reply?.body.includes(text)).map(({ url }) => url);

test('no excluded value leaves Consul for a walk, a watch or a sync, and no excluded name can be written', async () => {
  // This many keys make a walk read ahead.
  const shown = Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`app/${n < 50 ? 0 : n}/key${n}`, 'shown\n']));
  const hidden = Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`${n}.key`, 'hunter2']));
  Object.assign(hidden, { 'app/0/tls.key': 'hunter2', 'private/db': 'hunter2', 'only/deep/tls.key': 'hunter2' });
  const consul = await useConsul();
  for (const keys of [shown, hidden]) await consul.putAll(keys);
  const proxy = await proxyTo(consul.address);
  const patterns = ['--exclude', '*.key', '--exclude', '/private'];
  const [mounted, syncer] = await Promise.all([
    consul.mount(patterns, { address: proxy.address }),
    sync([...consul.args(proxy.address), ...patterns]),
  ]);

  expect(await mounted.sh('grep -rh . . | uniq -c | xargs; ls | xargs')).toBe('60 shown\napp only\n');
  expect(await sh('grep -rh . ..data/ | uniq -c | xargs; ls | xargs', syncer.dir)).toBe('60 shown\napp\n');
  for (const script of ['cat 0.key', 'cat private/db', 'rm app/0/tls.key'])
    expect((await mounted.trySh(script)).stderr, script).toContain('No such file');
  for (const script of [
    'echo x > 0.key',
    'echo x >> new.key',
    'mv app/0/key0 app/0/tls.key',
    'mv app private',
    'mkdir private',
  ])
    expect((await mounted.trySh(script)).stderr, script).toContain('Permission denied');
  expect(await consul.all()).toEqual({ ...shown, ...hidden });

  // The watch keeps a query open on one key of its choice.
  const watched = () => proxy.requests.filter(({ url }) => url.includes('wait=55s')).map(({ url }) => url);
  await until(() => watched().length > 0);
  expect(watched().filter((url) => /\.key|private/.test(url))).toEqual([]);
  expect(carrying(proxy, btoa('hunter2'))).toEqual([]);
});

test('editors save the one key that is included, and none of their own files', async () => {
  const consul = await useConsul(Object.fromEntries(EDITORS.map((_, n) => [`${n}/config`, 'old\n'])));
  const mounted = await consul.mount(['--include', 'config']);
  const results = await Promise.all(
    EDITORS.map(async ([name, edit], n) => [name, (await edit(mounted.path(n), 'config')).code]),
  );
  expect(results).toEqual(EDITORS.map(([name]) => [name, 0]));
  expect((await mounted.stop()).code).toBe(0);
  expect(await consul.all()).toEqual(Object.fromEntries(EDITORS.map((_, n) => [`${n}/config`, 'new\n'])));
});

test.for([
  ['json', ['--exclude', 'root', '--exclude', 'app/admin/*'], 'app app/db', 'app/root@1'],
  ['fields', ['--include', 'app/db/user'], 'app app/db app/db/user', 'app/root@1/password'],
  [
    'fields',
    ['--exclude', 'app/root/*', '--exclude', 'admin', '--exclude', 'app/db/port'],
    'app app/db app/db/user',
    'app/db@1/port',
  ],
])('no excluded secret leaves Vault as %s with %j', async ([format, patterns, names, oldVersion]) => {
  const secret = { password: 'hunter2' };
  const kv = await vault.engine({ 'app/db': { user: 'me', port: '1' }, 'app/root': secret, 'app/admin/x': secret });
  const proxy = await proxyTo(vault.address);
  const [dir, flags] = [tempDir(), ['--format', format, ...patterns]];
  const [mounted] = await Promise.all([
    kv.mount(flags, { address: proxy.address }),
    kvfs(['sync', '--once', dir, ...kv.args(proxy.address), ...flags], { env: { VAULT_TOKEN: 'root' } }),
  ]);
  expect([await mounted.sh(FIND), await sh(FIND, `${dir}/..data`)]).toEqual([`${names}\n`, `${names}\n`]);
  expect((await mounted.trySh(`grep -r me .; cat ${oldVersion}`)).stderr).toContain('No such file');
  expect(carrying(proxy, 'hunter2')).toEqual([]);
});

test('a dynamic secret that the patterns leave out is refused before it is issued', async () => {
  const kv = await vault.engine();
  const args = ['sync', tempDir(), ...kv.args(), '--include', 'app', '--dynamic', 'db=database/creds/app'];
  expect(await kvfs(args)).toMatchObject({ code: 2, stderr: expect.stringContaining('leaves out "db"') });
});
