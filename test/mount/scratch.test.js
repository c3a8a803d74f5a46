import { expect, test } from 'vitest';
import { openFile, proxyTo, useConsul } from '../support/fixtures.js';
import { consulWrites } from '../support/proxy.js';

test('swap, lock and autosave files never reach the store', async () => {
  const consul = await useConsul();
  const mount = await consul.mount();
  const script = `for name in .a.swp .a.swo '#a#' .DS_Store; do echo x > "$name"; done; ln -s me@host.1 '.#a'
    readlink '.#a'; cat .a.swp; ls -A | wc -l`;
  expect(await mount.sh(script)).toBe('me@host.1\nx\n5\n');
  expect((await mount.stop()).stderr).toContain('dropped a scratch file key=.a.swp');
  expect(await consul.all()).toEqual({});
});

test('temporary and backup names that stay are stored by themselves', async () => {
  const consul = await useConsul({ a: '', b: '' });
  await (await consul.mount()).sh('set -C; echo 1 > a.tmp; echo 2 > b~; echo 3 > sedAb12Cd; echo 4 > 4913');
  await expect.poll(consul.all).toEqual({ a: '', b: '', 'a.tmp': '1\n', 'b~': '2\n', sedAb12Cd: '3\n', 4913: '4\n' });
});

test('a rename to a backup name is carried out if nothing creates the key again', async () => {
  const consul = await useConsul();
  await consul.put('key', 'x', 'flags=7');
  expect(await (await consul.mount()).sh('mv key key~; ls')).toBe('key~\n');
  await expect.poll(consul.all).toEqual({ 'key~': 'x' });
  expect((await consul.pair('key~')).Flags).toBe('7');
});

test('a key that exists is an ordinary file, whatever its name', async () => {
  const consul = await useConsul({ '.a.swp': '', 'b.tmp': '', 'c~': '', '#d#': '' });
  await (await consul.mount()).sh(`for name in .a.swp b.tmp c~; do echo new > $name; done; rm '#d#'`);
  expect(await consul.all()).toEqual({ '.a.swp': 'new\n', 'b.tmp': 'new\n', 'c~': 'new\n' });
});

test('sed -i.bak stores the backup that was asked for, and the key is never missing', async () => {
  const consul = await useConsul({ key: 'old' });
  const proxy = await proxyTo(consul.address);
  const mount = await consul.mount([], { address: proxy.address });
  await mount.sh('sed -i.bak s/old/new/ key');
  await mount.stop();
  expect(await consul.all()).toEqual({ key: 'new', 'key.bak': 'old' });
  expect(proxy.requests.flatMap(consulWrites).map(({ Verb }) => Verb)).toEqual(['cas', 'cas']);
});

test('a held file that cannot be stored goes to .kvfs/unsaved', async () => {
  const consul = await useConsul({ name: 'old' });
  const mount = await consul.mount();
  const file = await openFile(mount.path('name.tmp'), 'w');
  await file.write('mine');
  await consul.put('name.tmp', 'theirs');
  await file.close();
  await expect.poll(() => mount.sh('cat .kvfs/unsaved/* || true')).toBe('mine');
  expect(mount.stderr).toMatch(/operation=save path=\/name.tmp errno=EEXIST/);
  expect(await mount.read('name.tmp')).toBe('theirs');
});
