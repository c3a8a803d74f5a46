import { readFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { has, testOf } from '../support/drivers.js';
import { openFile, outcome, stopAtEnd, tempDir, tempFile, useConsul, watching } from '../support/fixtures.js';
import { start, until } from '../support/processes.js';
import { replace, REPLACERS } from '../support/replacers.js';
import { freeze, mountWatched } from '../support/slow-store.js';

test.for(REPLACERS)('%s keeps the key and its flags, also when the new value is refused', async ([, script]) => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' }, [], { flags: 42 });
  expect(await replace(mount, script, 'new')).toMatchObject({ code: 0 });
  expect(await consul.pair('k')).toMatchObject({ bytes: Buffer.from('new'), Flags: '42' });
  expect((await replace(mount, script, 600_000)).code).not.toBe(0);
  await mount.stop();
  expect(await consul.pair('k')).toMatchObject({ bytes: Buffer.from('new'), Flags: '42' });
  if (has('callers')) expect(changes()).toEqual(['cas k']);
});

test('for a program that kvfs cannot place, a re-creation keeps the flags, and a refused one the value', async () => {
  const { consul, mount } = await mountWatched({ k: 'old' }, [], { flags: 42 });
  await fs.unlink(mount.path('k'));
  expect(await consul.all()).toEqual({});
  await fs.writeFile(mount.path('k'), 'new');
  await fs.unlink(mount.path('k'));
  expect(await outcome(fs.writeFile(mount.path('k'), Buffer.alloc(600_000)))).toBe('EFBIG');
  expect(await consul.pair('k')).toMatchObject({ bytes: Buffer.from('new'), Flags: '42' });
});

testOf('callers')('what is removed on purpose is gone when the command returns, and stays gone', async () => {
  const keys = { a: '1', b: '2', c: '3', d: '4' };
  const { consul, mount } = await mountWatched(keys, [], { flags: 42, delay: 20 });
  await openFile(mount.path('a'));
  const removals = ['rm a', 'mv b "$SPARE/b"', 'tar cf "$SPARE/t" --remove-files c', 'find d -delete'];
  for (const [n, command] of removals.entries()) {
    await mount.sh(command, { SPARE: tempDir() });
    expect(Object.keys(await consul.all()), command).toEqual(Object.keys(keys).slice(n + 1));
  }
  await mount.trySh('head -c 600000 /dev/zero > a');
  await mount.stop();
  expect(await consul.all()).toEqual({});
});

test('a file that git checkout removes leaves the store, and one that it turns into a directory makes way', async () => {
  const consul = await useConsul();
  const mount = await consul.mount();
  await mount.sh(
    `git() { command git -c user.name=t -c user.email=t@example.test --git-dir "$SPARE" --work-tree . "$@"; }
    git init -q; mkdir turns; echo 1 > turns/below; git add .; git commit -qm one
    rm -r turns; echo 2 > turns; echo 3 > goes; git add -A; git commit -qm two; git checkout -q HEAD~`,
    { SPARE: tempDir() },
  );
  await expect.poll(consul.all).toEqual({ 'turns/below': '1\n' });
});

testOf('callers').for(['killed', 'overtaken by the end of kvfs'])(
  'mv that is %s between its unlink and its create leaves the old value',
  async (how) => {
    const { consul, proxy, mount, changes } = await mountWatched({ k: 'old' }, ['--debug'], { acls: true });
    // The unlink asks whether the key may be written.
    const { held, thaw } = freeze(proxy, ({ url }) => url.startsWith('/v1/txn'));
    const mv = stopAtEnd(start('mv', [tempFile('new'), 'k'], { cwd: mount.dir }));
    await until(() => held.length > 0);
    mv.child.kill('SIGSTOP');
    thaw();
    await until(() => /^State:\tT/m.test(readFileSync(`/proc/${mv.child.pid}/status`, 'utf8')));
    expect(await mount.sh('ls')).toBe('');
    if (how === 'killed') {
      await mv.stop('SIGKILL');
      await expect.poll(() => outcome(mount.read('k'))).toBe('old');
    }
    expect((await mount.stop()).stderr).toContain('kept a key that a program removed');
    expect([await consul.all(), changes()]).toEqual([{ k: 'old' }, []]);
  },
);

test('mv onto an open key is one update, 60 ms from Consul and beside a key that changes often', async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' }, [], { flags: 42, delay: 60 });
  await openFile(mount.path('k'));
  let turn = 0;
  await watching(
    () => consul.put('hot', `${turn++}`),
    () => mount.sh('echo new > k.new; mv k.new k'),
  );
  await mount.stop();
  expect(await consul.pair('k')).toMatchObject({ bytes: Buffer.from('new\n'), Flags: '42' });
  expect(changes()).toEqual(['cas k.new', 'cas k', 'delete-cas k.new']);
});

test('a save through a temporary file is one update, however late the store answers', async () => {
  const { consul, proxy, mount, changes } = await mountWatched({ k: 'old\n' }, ['--cache-ttl', '0']);
  const file = await openFile(mount.path('k.tmp'), 'w');
  await file.write('new\n');
  // The file is held for 2 s from its close. The first thing that the rename asks takes longer.
  proxy.fault = () => ((proxy.fault = () => undefined), new Promise((resolve) => setTimeout(resolve, 2500)));
  await file.close();
  await fs.rename(mount.path('k.tmp'), mount.path('k'));
  expect([await consul.all(), changes()]).toEqual([{ k: 'new\n' }, ['cas k']]);
});

test.for(['k.bak', 'k.old', 'k.1'])('mv k %s and a new k never leave k missing', async (backup) => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' }, [], { flags: 42 });
  await mount.sh(`mv k ${backup}; printf new > k`);
  await mount.stop();
  expect([await consul.all(), (await consul.pair('k')).Flags]).toEqual([{ k: 'new', [backup]: 'old' }, '42']);
  expect(changes()).toEqual([`cas ${backup}`, 'cas k']);
});

test('a backup that cp was asked for is stored, or its loss is logged', async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' });
  await mount.sh(`cp --backup=numbered ${tempFile('new')} k`);
  const { stderr } = await mount.stop();
  expect(await consul.all()).toEqual({ k: 'new', ...(has('callers') && { 'k.~1~': 'old' }) });
  expect(stderr.includes(`warn dropped an editor's backup key="k.~1~"`)).toBe(!has('callers'));
  expect(changes()).not.toContain('delete-cas k');
});

test('mv of a directory that no transaction holds moves every key with its flags', async () => {
  const keys = Object.fromEntries(Array.from({ length: 70 }, (_, n) => [`dir/${n % 3}/${n}`, `${n}`]));
  const { consul, mount } = await mountWatched({ ...keys, 'dir/0': 'also a key', 'dir/marker/': '' }, [], { flags: 7 });
  await consul.put(`dir/${'long'.repeat(80)}`, 'x'.repeat(400_000), 'flags=7');
  const before = await consul.all();
  await mount.sh('mv dir dir2');
  const pairs = await consul.api('GET', `kv/${consul.prefix}?recurse`);
  expect(pairs.map(({ Key, Flags }) => [Key, Flags])).toEqual(
    Object.keys(before).map((key) => [consul.prefix + key.replace('dir', 'dir2'), '7']),
  );
  expect(Object.values(await consul.all())).toEqual(Object.values(before));
});

test.for([
  ['is read before the temporary file is made', 'text=$(cat k); echo "$text mine" > k.tmp'],
  ['is read after that', 'sed s/old/mine/ k > k.tmp'],
  ['is not read at all', 'echo mine > k.tmp'],
])('with --on-conflict fail, a rename gives ESTALE if the key %s and a colleague then saves', async ([, script]) => {
  const consul = await useConsul({ k: 'old\n' });
  const mount = await consul.mount(['--on-conflict', 'fail']);
  await mount.sh(script);
  // While a writer has it open, its 2 s do not run.
  const keeper = await openFile(mount.path('k.tmp'), 'r+');
  await consul.put('k', 'theirs');
  await expect.poll(() => mount.read('k')).toBe('theirs');
  expect(await outcome(fs.rename(mount.path('k.tmp'), mount.path('k')))).toBe('ESTALE');
  expect(await consul.get('k')).toBe('theirs');
  await fs.unlink(mount.path('k.tmp'));
  await keeper.close();
  expect(await mount.sh('cat .kvfs/unsaved/*')).toMatch(/^(old )?mine\n$/);
  await mount.sh('sed -i s/theirs/ours/ k; sed s/ours/again/ k > k.tmp; mv k.tmp k');
  expect(await consul.get('k')).toBe('again');
});
