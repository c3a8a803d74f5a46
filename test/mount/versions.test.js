import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { testOf } from '../support/drivers.js';
import { openFile, outcome, stopAtEnd, useConsul } from '../support/fixtures.js';
import { start } from '../support/processes.js';

const CHANGES = {
  'through the mount': ({ mount }, value) => fs.writeFile(mount.path('k'), value),
  'by another client': async ({ consul, mount }, value) => {
    await consul.put('k', value);
    await expect.poll(async () => (await fs.stat(mount.path('k'))).size).toBe(value.length);
  },
};

async function held(value) {
  const consul = await useConsul({ k: value });
  const mount = await consul.mount();
  return { consul, mount, holder: await openFile(mount.path('k')) };
}

testOf('inodes').for(Object.keys(CHANGES))('a held file that is shortened %s has its new size by name', async (how) => {
  const { holder, ...rest } = await held('a long old value');
  await CHANGES[how](rest, 'new');
  expect(await rest.mount.sh('tar c k | tar xO; stat -c :%s k')).toBe('new:3\n');
  expect([(await holder.stat()).size, await holder.readFile('utf8')]).toEqual([16, 'a long old value']);
  expect((await holder.stat()).ino).not.toBe((await fs.stat(rest.mount.path('k'))).ino);
});

testOf('inodes')('a held file that another client deletes is gone by name, and can be made again', async () => {
  const { consul, mount, holder } = await held('old');
  await consul.remove('k');
  await expect.poll(() => mount.sh('test -e k || test -r k || echo gone')).toBe('gone\n');
  await mount.sh('echo new >> k');
  expect([await consul.get('k'), await holder.readFile('utf8')]).toEqual(['new\n', 'old']);
});

testOf('inodes')("fstat gives a writer its draft's size, and everyone else the stored one", async () => {
  const { mount, holder } = await held('0123456789');
  const writer = await openFile(mount.path('k'), 'r+');
  await writer.truncate(3);
  const sizes = [await writer.stat(), await holder.stat(), await fs.stat(mount.path('k'))].map(({ size }) => size);
  expect(sizes).toEqual([3, 10, 10]);
});

testOf('inodes')('tail -F follows appends from here and from elsewhere, and a replacement', async () => {
  const consul = await useConsul({ k: 'one\n' });
  const mount = await consul.mount();
  const tail = stopAtEnd(start('tail', ['-F', '-s', '0.02', '--max-unchanged-stats', '1', 'k'], { cwd: mount.dir }));
  await expect.poll(() => tail.stdout).toBe('one\n');
  await mount.sh('echo two >> k');
  await expect.poll(() => tail.stdout).toBe('one\ntwo\n');
  await consul.put('k', 'one\ntwo\nthree\n');
  await expect.poll(() => tail.stdout).toBe('one\ntwo\nthree\n');
  await consul.put('k', 'a value that is longer and starts otherwise\n');
  await expect.poll(() => tail.stdout).toBe('one\ntwo\nthree\na value that is longer and starts otherwise\n');
});

testOf('inodes')("a reader at the end gets another client's append, although nobody looks at the name", async () => {
  const consul = await useConsul({ k: 'one' });
  const reader = await openFile((await consul.mount()).path('k'));
  expect(await reader.readFile('utf8')).toBe('one');
  await consul.put('k', 'one, two');
  const readOn = ({ buffer, bytesRead }) => buffer.toString('utf8', 0, bytesRead);
  await expect.poll(() => reader.read().then(readOn)).toBe(', two');
});

testOf('inodes')('/dev/stdout and /proc/self/fd reach a file that has lost its name', async () => {
  const consul = await useConsul({ k: 'old', other: 'other' });
  const mount = await consul.mount();
  await mount.sh('{ echo a; stat k > /dev/null; echo b >> /dev/stdout; } > k');
  expect(await consul.get('k')).toBe('a\nb\n');
  expect(await mount.sh('exec 3< other; rm other; cat /proc/self/fd/3')).toBe('other');
});

test('a directory that was filled here becomes a file when another client puts a key in its place', async () => {
  const consul = await useConsul({ 'emptied/a': '', 'emptied/b': '' });
  const mount = await consul.mount();
  await mount.sh('mkdir -p db gone; echo h > db/host; echo x > gone/x; rm emptied/a');
  for (const key of ['db/host', 'emptied/b', 'gone/x']) await consul.remove(key);
  await consul.putAll({ db: 'one', emptied: 'two' });
  await expect.poll(async () => (await mount.trySh('ls; cat db emptied')).stdout).toBe('db\nemptied\nonetwo');
});

test('a program whose directory another client removes can go on in it', async () => {
  const consul = await useConsul({ 'dir/a': '' });
  const mount = await consul.mount();
  const shell = stopAtEnd(start('bash', ['-c', 'ls; read -r; echo new > b'], { cwd: mount.path('dir'), input: null }));
  await expect.poll(() => shell.stdout).toBe('a\n');
  await consul.remove('dir/a');
  await expect.poll(() => outcome(fs.stat(mount.path('dir')))).toBe('ENOENT');
  shell.child.stdin.end('\n');
  expect([(await shell.ended).code, await consul.all()]).toEqual([0, { 'dir/b': 'new\n' }]);
});

test('a new directory has the time of its making', async () => {
  const mount = await (await useConsul()).mount();
  const before = Date.now();
  await fs.mkdir(mount.path('d'));
  expect((await fs.stat(mount.path('d'))).mtimeMs).toBeGreaterThanOrEqual(before);
});

test('on a fresh mount every key is newer than any file, as docs/semantics.md warns for cp -u and rsync -u', async () => {
  const consul = await useConsul({ k: 'stored' });
  const mount = await consul.mount();
  const script = `cd "$(mktemp -d)"; trap 'rm -r "$PWD"' EXIT; echo new > new; echo mine > mine; touch -d -1min new mine
    cp -u new "$K"; rsync -u "$K" mine; cat mine`;
  expect([await mount.sh(script, { K: mount.path('k') }), await consul.get('k')]).toEqual(['stored', 'stored']);
});
