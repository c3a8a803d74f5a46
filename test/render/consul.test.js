import { readdirSync, readFileSync, statSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { consulClient, startConsul } from '../support/consul.js';
import { mount, outcome, proxyTo, stopAtEnd, tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { kvfs, startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { sync, useMetrics } from '../support/sync.js';
import { on, templateArgs } from '../support/templates.js';

const shown = (dir) => readdirSync(dir).filter((name) => !name.startsWith('..'));
const rendersOf = ({ stderr }, name) =>
  stderr.split('\n').filter((line) => line.endsWith(`rendering name=${name}`)).length;

test('a template is rendered only when its input changed, and the hook runs only when the output did', async () => {
  const consul = await useConsul({ a: 'one', b: 'one', unused: '' });
  const paths = tempFile('');
  const templates = { 'conf/a': `{{ ${on(consul, 'key', 'a')} | len }}`, b: `{{ ${on(consul, 'key', 'b')} }}` };
  const hook = ['--on-change', `tr '\\0' ' ' >> ${paths}`];
  const syncer = await sync(['--address', consul.address, '--debug', ...hook, ...templateArgs(templates)]);
  expect([shown(syncer.dir), syncer.read('conf/a'), syncer.read('b')]).toEqual([['b', 'conf'], '3', 'one']);
  expect(statSync(`${syncer.dir}/b`).mode & 0o777).toBe(0o400);

  await consul.putAll({ unused: 'x', a: 'two' });
  await expect.poll(() => rendersOf(syncer, 'conf/a')).toBe(2);
  await consul.put('b', 'two');
  await expect.poll(() => readFileSync(paths, 'utf8')).toBe('b ');
  expect([rendersOf(syncer, 'conf/a'), rendersOf(syncer, 'b'), syncer.read('b')]).toEqual([2, 2, 'two']);
});

test("a mount's hook does not run for a render that gives the same output", async () => {
  const consul = await useConsul({ a: 'one', b: 'one' });
  const paths = tempFile('');
  const templates = { a: `{{ ${on(consul, 'key', 'a')} | len }}`, b: `{{ ${on(consul, 'key', 'b')} }}` };
  const hook = ['--on-change', `tr '\\0' ' ' >> ${paths}`];
  const mounted = await mount(['--address', consul.address, ...hook, ...templateArgs(templates)]);
  const modifiedAt = async () => (await fs.stat(mounted.path('a'))).mtimeMs;
  const before = await modifiedAt();
  await consul.putAll({ a: 'two', b: 'two' });
  await expect.poll(() => readFileSync(paths, 'utf8')).toContain('b ');
  expect([readFileSync(paths, 'utf8'), await modifiedAt()]).toEqual(['b ', before]);
});

test('a transaction shows whole in templates and keys, wherever it falls among the requests', async () => {
  const consul = await useConsul({ a: '0', b: '0', 'dir/c': '0' });
  const proxy = await proxyTo(consul.address);
  const templates = {
    one: `{{ ${on(consul, 'key', 'a')} }}`,
    two: `{{ ${on(consul, 'key', 'b')} }} {{ range ${on(consul, 'ls', 'dir')} }}{{ .Value }}{{ end }}`,
  };
  const write = (n) => consul.putAll({ a: `${n}`, b: `${n}`, 'dir/c': `${n}` });
  const valuesIn = (dir, names) => new Set(names.flatMap((name) => readFileSync(`${dir}/${name}`, 'utf8').split(' ')));
  // The first three requests read the three inputs for the first time.
  for (const position of [1, 2, 3]) {
    let [requests, writing] = [0, undefined];
    proxy.fault = () => (requests++ === position ? (writing = write(position).then(() => {})) : writing);
    const once = await sync(['--address', proxy.address, '--once', ...templateArgs(templates)]);
    expect([...valuesIn(once.dir, ['one', 'two'])]).toEqual([`${position}`]);
  }

  proxy.fault = () => undefined;
  const syncer = await sync([...consul.args(), ...templateArgs(templates)]);
  for (const n of [4, 5, 6]) {
    await write(n);
    await until(() => syncer.read('a') === `${n}` || syncer.read('one') === `${n}`);
    expect([...valuesIn(syncer.dir, ['a', 'dir/c', 'one', 'two'])]).toEqual([`${n}`]);
  }
});

test('a missing key is named: sync waits for it, keeps the last good file, and --once exits 1', async () => {
  const consul = await useConsul({ other: 'one' });
  const [dir, metrics] = [tempDir(), await useMetrics()];
  const templates = { app: `{{ ${on(consul, 'key', 'port')} }}`, other: `{{ ${on(consul, 'key', 'other')} }}` };
  const args = ['sync', dir, '--address', consul.address, ...templateArgs(templates)];
  const read = (name) => fs.readFile(`${dir}/${name}`, 'utf8').catch(() => undefined);
  const syncer = stopAtEnd(startKvfs([...args, ...metrics.args]));
  await expect.poll(() => syncer.stderr).toMatch(new RegExp(`warn .*waiting.* name=app .*${consul.prefix}port`));
  expect([shown(dir), (await metrics.get('/readyz')).status]).toEqual([[], 503]);

  await consul.put('port', '80');
  await expect.poll(() => read('app')).toBe('80');
  await consul.remove('port');
  await consul.put('other', 'two');
  await expect.poll(() => read('other')).toBe('two');
  expect([await read('app'), (await metrics.read()).sync_failing_keys]).toEqual(['80', 1]);
  await syncer.stop();

  expect(await kvfs([...args, '--once'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${consul.prefix}port`),
  });
  expect(await read('app')).toBe('80');
});

test('ls follows its own directory alone, and a key that becomes denied does not pass for deleted', async () => {
  const consul = await useConsul({ 'env/a': '1', 'env/b': '2', 'envoy/c': '3' }, { acls: true });
  const token = await consul.createToken({ '': 'read' });
  const templates = { list: `{{ range ${on(consul, 'ls', 'env')} }}{{ .Key }}={{ .Value }} {{ end }}` };
  const syncer = await sync(['--address', consul.address, ...templateArgs(templates)], undefined, {
    CONSUL_HTTP_TOKEN: token.secret,
  });
  expect(syncer.read('list')).toBe('a=1 b=2 ');
  await consul.remove('env/b');
  await expect.poll(() => syncer.read('list')).toBe('a=1 ');
  await token.change({ '': 'read', '=env/a': 'deny' });
  await consul.put('env/d', '4');
  await expect.poll(() => syncer.stderr).toMatch(/warn .*last good file.*denies permission/);
  expect(syncer.read('list')).toBe('a=1 ');
});

test('a token that may not list is enough, also to see changes and a key that appears', async () => {
  const acl = { enabled: true, default_policy: 'deny', enable_key_list_policy: true, tokens: { master: 'root' } };
  const consul = consulClient(stopAtEnd(await startConsul({ acl, primary_datacenter: 'dc1' })).address, 'app/');
  await consul.putAll({ a: 'one', b: 'x' });
  const token = await consul.createToken({ '': 'read' });
  const text = '{{ key "app/a" }} {{ key "app/b@dc1" }} {{ keyOrDefault "app/c" "-" }} {{ keyOrDefault "app/d" "-" }}';
  const syncer = await sync(['--address', consul.address, ...templateArgs({ app: text })], undefined, {
    CONSUL_HTTP_TOKEN: token.secret,
  });
  expect(syncer.read('app')).toBe('one x - -');
  await consul.putAll({ a: 'two', d: 'new' });
  await expect.poll(() => syncer.read('app')).toBe('two x - new');
});

test('a mount shows rendered files read-only, alone or among the keys', async () => {
  const consul = await useConsul({ port: '80', app: 'hidden', 'conf/key': 'x' });
  const seen = tempFile('');
  const text = `listen {{ ${on(consul, 'key', 'port')} }}\n`;
  const templates = templateArgs({ app: text, 'conf/app': text });
  const hook = ['--on-change', `cat "$KVFS_DIRECTORY/app" > ${seen}`];
  const [alone, among] = await Promise.all([
    mount(['--address', consul.address, ...hook, ...templates]),
    consul.mount(templates),
  ]);
  const tree = (mounted) => mounted.sh('grep -r . | sort | xargs');
  expect(await tree(alone)).toBe('app:listen 80 conf/app:listen 80\n');
  expect(await tree(among)).toBe('app:listen 80 conf/app:listen 80 conf/key:x port:80\n');
  for (const change of ['echo x > app', 'rm conf/app', 'mv port app', 'mv app other', 'mv conf other'])
    expect((await among.trySh(change)).code, change).not.toBe(0);
  expect(await outcome(fs.writeFile(alone.path('new'), ''))).toBe('EROFS');

  await among.sh('printf 8080 > port');
  await expect.poll(() => among.read('conf/app')).toBe('listen 8080\n');
  await expect.poll(() => readFileSync(seen, 'utf8')).toBe('listen 8080\n');
  await consul.remove('port');
  await expect.poll(async () => (await alone.status()).failingTemplates).toEqual(['app', 'conf/app']);
  expect((await kvfs(['status', alone.path('')])).stdout).toContain('No updates reach "app" and 1 more');
  expect(await alone.read('app')).toBe('listen 8080\n');
  expect(await consul.all()).toEqual({ app: 'hidden', 'conf/key': 'x' });
});
