import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { mount as mountKvfs, openFile, outcome, proxyTo } from '../support/fixtures.js';
import { FAULTS } from '../support/proxy.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('the root shows the KV engines that the token can use, nested ones too', async () => {
  const team = randomUUID();
  await vault.engine({ 'dir/key': { a: '1' } }, 1, `${team}/kv`);
  await vault.engine({ key: { b: '2' } }, 2, `${team}/deep/kv`);
  const token = await vault.createToken({ [`${team}/kv/*`]: 'read list', [`${team}/deep/kv/*`]: 'read list' });
  const mount = await mountKvfs(['--backend', 'vault'], { env: { VAULT_ADDR: vault.address, VAULT_TOKEN: token } });
  expect(await mount.sh(`grep -r : | sort`)).toBe(`${team}/deep/kv/key:  "b": "2"\n${team}/kv/dir/key:  "a": "1"\n`);
});

test('rm is a soft delete, the name can be created again, and cp db@1 db rolls back', async () => {
  const kv = await vault.engine({ 'app/db': { password: 'one' } });
  const mount = await kv.mount();
  expect(await mount.sh('rm app/db; ls -A app')).toBe('');
  expect([await kv.get('app/db'), await kv.list('app/')]).toEqual([undefined, ['db']]);
  expect(await (await kv.mount()).sh('ls -A')).toBe('');
  await mount.sh(`cd app; for n in two three; do echo '{"password": "'$n'"}' > db; done; cp db@2 db`);
  expect([await kv.get('app/db'), await kv.version('app/db')]).toEqual([{ password: 'two' }, 4]);
  expect(await mount.sh('ls -A app')).toBe('db\n');
  expect(await outcome(mount.read('app/db@9'))).toBe('ENOENT');
  expect(await outcome(fs.writeFile(mount.path('app/db@2'), '{}'))).toBe('EROFS');
});

test('cp -r, mv and rm -r work on secrets', async () => {
  const kv = await vault.engine({ 'a/x': { n: 1 }, 'a/b/y': { n: 2 } });
  const mount = await kv.mount();
  expect(await mount.sh('cp -r a c; mv c d; mv d/x d/z; rm -r a; find . | sort')).toBe(
    '.\n./d\n./d/b\n./d/b/y\n./d/z\n',
  );
  expect(await Promise.all(['d/z', 'd/b/y', 'a/x', 'c/x'].map(kv.get))).toEqual([
    { n: 1 },
    { n: 2 },
    undefined,
    undefined,
  ]);
});

test("metadata shows as attributes, and mtime is Vault's own time", async () => {
  const kv = await vault.engine();
  const { data } = await kv.put('db', { a: '1' });
  const mount = await kv.mount();
  expect(await mount.sh('getfattr -d db')).toMatch(new RegExp(`created_time="${data.created_time}".*version="1"`, 's'));
  expect((await fs.stat(mount.path('db'))).mtimeMs).toBe(Date.parse(data.created_time));
});

test.for(['json', 'yaml'])('numbers and types pass through %s to KV v1 unchanged', async (format) => {
  const kv = await vault.engine({}, 1);
  const stored = '{"a":"old","big":12345678901234567890,"float":1.10,"list":[1,"007",null],"no":"no"}';
  await vault.api('POST', `${kv.name}/key`, stored);
  await (await kv.mount(['--format', format])).sh('sed -i s/old/new/ key');
  expect(`${(await vault.request('GET', `${kv.name}/key`)).body}`).toContain(stored.replace('old', 'new'));
});

test('a save that changes nothing makes no version, and one that does not parse is refused', async () => {
  const kv = await vault.engine({ db: { password: 'é' } });
  const mount = await kv.mount();
  await fs.writeFile(mount.path('db'), Buffer.from('\uFEFF{"password":"é"}\r\n\r\n', 'utf16le'));
  expect(await outcome(fs.writeFile(mount.path('db'), '{\n  "password": hunter2\n}'))).toBe('EINVAL');
  expect((await mount.trySh('sed -i s/{/[/ db')).stderr).toContain('Invalid argument');
  await mount.trySh(': > db');
  expect(await mount.sh('cat .kvfs/unsaved/0001-db')).toContain('hunter2');
  const { stderr } = await mount.stop();
  expect(stderr).toMatch(/errno=EINVAL cause="invalid JSON .* at line 2, column 15"/);
  expect(stderr).not.toContain('hunter2');
  expect([await kv.get('db'), await kv.version('db')]).toEqual([{ password: 'é' }, 1]);
});

test('a field is exactly its bytes, and keeps its type and its neighbours', async () => {
  const kv = await vault.engine({ db: { password: 'no newline', port: 5432, pem: 'a\nb\n', 'x/y': 'z' } });
  const mount = await kv.mount(['--format', 'fields']);
  expect(await mount.sh('cd db; ls; cat password port pem x%2Fy')).toBe(
    'password\npem\nport\nx%2Fy\nno newline5432a\nb\nz',
  );
  await mount.sh('echo 6543 > db/port; printf 007 > db/pin; rm db/pem; mkdir new; printf v > new/k');
  expect(await kv.get('db')).toEqual({ password: 'no newline', port: 6543, pin: '007', 'x/y': 'z' });
  expect(await kv.get('new')).toEqual({ k: 'v' });
  expect(await outcome(fs.writeFile(mount.path('db/port'), 'text'))).toBe('EINVAL');
  expect(await outcome(fs.writeFile(mount.path('db/pin'), Buffer.of(0xff)))).toBe('EINVAL');
  expect(await mount.read('db@1/pem')).toBe('a\nb\n');
});

test('two mounts that save different fields at once both win, even with --on-conflict fail', async () => {
  const kv = await vault.engine({ db: { f0: '', f1: '' } });
  const mounts = await Promise.all([0, 1].map(() => kv.mount(['--format', 'fields', '--on-conflict', 'fail'])));
  for (let round = 0; round < 20; round++) {
    const files = await Promise.all(mounts.map((mount, n) => openFile(mount.path(`db/f${n}`), 'w')));
    await Promise.all(files.map((file) => file.write(`${round}`)));
    await Promise.all(files.map((file) => file.close()));
    expect(await kv.get('db')).toEqual({ f0: `${round}`, f1: `${round}` });
  }
});

test('an env file can be sourced, and not written', async () => {
  const password = `it's "$(exit 1)"\nline\n`;
  const mount = await (await vault.engine({ db: { password } })).mount(['--format', 'env']);
  expect(await mount.sh('. ./db; printf %s "$password"')).toBe(password);
  for (const command of ['echo > db', 'rm db', 'echo > new'])
    expect((await mount.trySh(command)).stderr).toContain('Read-only');
});

test('a remote change, new secret and deletion show', async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const mount = await kv.mount();
  const tree = async () => (await mount.trySh('grep -r n | sort')).stdout;
  expect(await tree()).toBe('db:  "n": 1\n');
  await kv.putAll({ db: { n: 2 }, other: { n: 3 } });
  await expect.poll(tree).toBe('db:  "n": 2\nother:  "n": 3\n');
  await vault.api('DELETE', `${kv.name}/data/db`);
  await expect.poll(tree).toBe('other:  "n": 3\n');
});

test('--lazy-size reads no secret until it is opened', async () => {
  const kv = await vault.engine({ a: { n: 1 }, b: { n: 2 }, c: { n: 3 }, d: { n: 4 } });
  const proxy = await proxyTo(vault.address);
  const mount = await kv.mount(['--lazy-size'], { address: proxy.address });
  expect(await mount.sh('stat -c %s *; cat a')).toBe('0\n0\n0\n0\n{\n  "n": 1\n}\n');
  expect(new Set(proxy.requests.flatMap(({ url }) => /\/data\/(.*)/.exec(url)?.[1] ?? []))).toEqual(new Set(['a']));
});

test('each fault during a save leaves exactly one new version', async () => {
  const kv = await vault.engine({ db: { n: 0 } });
  const proxy = await proxyTo(vault.address);
  // A stall takes a third of this. The rest must do for several requests, also on a busy machine.
  const mount = await kv.mount(['--timeout', '7s'], { address: proxy.address });
  for (const [n, fault] of FAULTS.entries()) {
    const pending = [fault];
    proxy.fault = ({ method, url }) => (method === 'POST' && url.includes('/data/') ? pending.pop() : undefined);
    await fs.writeFile(mount.path('db'), `{"n":${n + 1}}`);
    expect([pending, await kv.get('db'), await kv.version('db')], fault).toEqual([[], { n: n + 1 }, n + 2]);
  }
});

test('a walk of fields reads each secret once, also one that is a folder too', async () => {
  const kv = await vault.engine({ a: { one: '1' }, b: { two: '2' }, 'b/c': { three: '3' }, d: { four: '4' } });
  const proxy = await proxyTo(vault.address);
  const mount = await kv.mount(['--format', 'fields', '--cache-ttl', '1h'], { address: proxy.address });
  expect(await mount.sh('grep -r . | sort')).toBe('a/one:1\nb/c/three:3\nb/two:2\nd/four:4\n');
  expect(proxy.requests.filter(({ url }) => /data\/[ad]\b/.test(url))).toHaveLength(2);
});
