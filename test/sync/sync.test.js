import { mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { proxyTo, stopAtEnd, tempDir, useConsul, watching } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { output, sh, start, startOnTerminal, until } from '../support/processes.js';
import { runs } from '../support/property.js';
import { setsIn, sync } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';
import { awkwardKeys } from '../tree/awkward-keys.js';

const vault = useVault();

const visible = (dir) => readdirSync(dir).filter((name) => !name.startsWith('..'));

test('--once copies and exits; changes, new keys and deletions follow without it', async () => {
  const consul = await useConsul({ 'app/db': 'one', same: 'x', gone: 'y', 'empty/': '' });
  const dir = join(tempDir(), 'made');
  expect((await kvfs(['sync', '--once', '--perm', '640', dir, ...consul.args()])).code).toBe(0);
  expect(await sh('stat -Lc "%n %a" * app/db; cat app/db', dir)).toBe(
    'app 750\nempty 750\ngone 640\nsame 640\napp/db 640\none',
  );

  const syncer = await sync(consul.args(), dir);
  const { mtimeMs } = statSync(join(dir, 'same'));
  await consul.remove('gone');
  await consul.putAll({ 'app/db': 'two', new: 'z' });
  await expect.poll(() => [visible(dir), syncer.read('app/db')]).toEqual([['app', 'empty', 'new', 'same'], 'two']);
  expect(statSync(join(dir, 'same')).mtimeMs).toBe(mtimeMs);
  expect((await syncer.stop()).code).toBe(0);
  expect(await sh('find . -type f ! -name "*.files" | wc -l', dir)).toBe('3\n');
});

test('under constant change a reader meets no missing, partial or mixed set, and there are at most 3 sets', async () => {
  const values = (n) => ({ a: `${n}\n`.repeat(9000), 'dir/b': `${n}\n`.repeat(9000) });
  const consul = await useConsul(values(0));
  const syncer = await sync(consul.args());
  const reader = `
    process.chdir(process.argv[1]);
    const whole = (file) => {
      const text = fs.readFileSync(file, 'utf8');
      assert.equal(text, text.slice(0, text.indexOf('\\n') + 1).repeat(9000) || 'empty');
      return text;
    };
    for (const seen = new Set(); seen.size < 8; seen.add(whole('a'))) {
      const set = fs.readlinkSync('..data');
      try {
        assert.ok(whole(set + '/a') === whole(set + '/dir/b'), 'one transaction shows in part');
      } catch (error) {
        // A busy machine can hold this process up for longer than an old set stays.
        if (error.code !== 'ENOENT' || fs.readlinkSync('..data') === set) throw error;
      }
      whole('dir/b');
    }`;
  let turn = 0;
  const sets = await watching(
    () => consul.putAll(values(++turn)).then(() => setsIn(syncer.dir).length),
    () => output(process.execPath, ['-e', reader, syncer.dir]),
  );
  expect(Math.max(...sets)).toBeLessThanOrEqual(3);
  await expect.poll(() => syncer.read('dir/b')).toBe(values(turn)['dir/b']);
});

test('inotify sees each switch, and the new files are there by then', async () => {
  const consul = await useConsul({ key: '0' });
  const syncer = await sync(consul.args());
  const watcher = stopAtEnd(start('inotifywait', ['-m', '-e', 'moved_to', '--format', '%f', syncer.dir]));
  await until(() => watcher.stderr.includes('established'));
  // The kernel merges equal events that have not been read yet, so each change waits for the event of the last.
  for (let turn = 1; turn <= 5; turn++) {
    await consul.put('key', `${turn}`);
    await expect.poll(() => watcher.stdout).toBe('..data\n'.repeat(turn));
    expect(syncer.read('key')).toBe(`${turn}`);
  }
});

test('awkward keys each get one file, and none lies outside the directory', async () => {
  const keys = Object.keys(Object.assign({ '../../out': 0, '/etc/out': 0 }, ...fc.sample(awkwardKeys, runs(4))));
  const consul = await useConsul(Object.fromEntries(keys.map((key, n) => [key, `${n}\n`])));
  const parent = tempDir();
  expect((await kvfs(['sync', '--once', join(parent, 'a/b'), ...consul.args()])).code).toBe(0);
  expect(await sh('find a/b/..data/ -type f -exec cat {} + | sort -n', parent)).toBe(
    keys.map((_, n) => `${n}\n`).join(''),
  );
  expect(await sh('find . -path ./a/b -prune -o -print', parent)).toBe('.\n./a\n');
});

test('files that kvfs did not make are never deleted or replaced', async () => {
  const consul = await useConsul({ 'app/key': 'one' });
  const [dir, elsewhere] = [tempDir(), tempDir()];
  writeFileSync(join(dir, 'mine'), 'mine');
  symlinkSync(elsewhere, join(dir, 'link'));
  mkdirSync(join(dir, '..kvfs-000000000000'));
  const syncer = await sync(consul.args(), dir);
  writeFileSync(join(dir, 'app/planted'), 'planted');
  await consul.put('app/key', 'two');
  await expect.poll(() => syncer.stderr).toContain('left files that kvfs did not make');
  await consul.putAll({ mine: 'theirs', 'link/key': 'x' });
  await expect.poll(() => syncer.stderr).toContain('is in the way');
  await syncer.stop();
  expect(await sh('cat mine ..kvfs-*/app/planted app/key; ls link/ ..kvfs-000000000000 | wc -w', dir)).toBe(
    'mineplantedtwo2\n',
  );
});

test('a restart runs --on-change, since changes may have been missed', async () => {
  const consul = await useConsul({ key: 'one' });
  const args = [...consul.args(), '--on-change', 'echo "reloading $(cat "$KVFS_DIRECTORY/key")"'];
  const first = await sync(args);
  await first.stop();
  await consul.put('key', 'two');
  const second = await sync(args, first.dir);
  await expect.poll(() => first.stdout + second.stdout).toBe('reloading two\n');
});

test('a second sync to the same directory is refused', async () => {
  const consul = await useConsul({ key: 'x' });
  const { dir } = await sync(consul.args());
  expect(await kvfs(['sync', dir, ...consul.args()])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another kvfs sync'),
  });
});

test('the last good files stay through an outage, and a start during one exits 1 and makes nothing', async () => {
  const consul = await useConsul({ key: 'one' });
  const proxy = await proxyTo(consul.address);
  const args = [...consul.args(proxy.address), '--timeout', '2s'];
  const syncer = await sync(args);
  proxy.fault = () => '500';
  proxy.cutConnections();
  await consul.put('key', 'two');
  await expect.poll(() => syncer.stderr).toContain('will keep trying');
  expect(syncer.read('key')).toBe('one');
  const other = tempDir();
  expect([(await kvfs(['sync', other, ...args])).code, readdirSync(other)]).toEqual([1, []]);
  proxy.fault = () => undefined;
  await expect.poll(() => syncer.read('key')).toBe('two');
});

test('a terminal shows progress during a long first copy', async () => {
  const consul = await useConsul({ a: '', b: '', 'slow/key': '' });
  const proxy = await proxyTo(consul.address);
  const terminal = stopAtEnd(startOnTerminal([...KVFS, 'sync', '--once', tempDir(), ...consul.args(proxy.address)]));
  proxy.beforeReply = ({ url }) => url.includes('recurse') && until(() => /\d keys read/.test(terminal.stdout));
  expect(await terminal.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('keys read') });
});

test('Vault secrets are synced in their format', async () => {
  const kv = await vault.engine({ db: { password: 'one' } });
  const [fields, shell] = await Promise.all(
    ['fields', 'env'].map((format) => sync([...kv.args(), '--format', format])),
  );
  expect([fields.read('db/password'), shell.read('db')]).toEqual(['one', "password='one'\n"]);
  await kv.put('db', { password: 'two' });
  await expect.poll(() => [fields.read('db/password'), shell.read('db')]).toEqual(['two', "password='two'\n"]);
});
