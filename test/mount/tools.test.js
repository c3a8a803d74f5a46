import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { findConsul } from '../support/downloads.js';
import { has } from '../support/drivers.js';
import { openFile, outcome, tempDir, useConsul } from '../support/fixtures.js';
import { output, sh } from '../support/processes.js';

test('ordinary tools give what they give on a disk, and consul kv get agrees', async () => {
  const script = `
    umask 077
    mkdir -p app/db empty
    echo 5432 > app/db/port; echo a longer text > 'app/two words'; echo short > 'app/two words'
    echo one >> log; echo two >> log; : > blank; touch touched
    { echo a; /bin/echo b; /bin/echo c; } > group
    cp -r app copy; mv copy moved; mv moved/db/port moved/port; mv -f group log.old
    printf 0123456789 > digits; truncate -s 4 digits; printf xy | dd of=digits bs=1 seek=6 conv=notrunc status=none
    tar -cf "$SPARE/all.tar" .; mkdir unpacked; tar -xf "$SPARE/all.tar" -C unpacked; tar -tf "$SPARE/all.tar" | sort
    rm -r app unpacked/moved; rmdir empty; ! rmdir moved 2>&1
    ls -lR | awk '/^-/ { print $1, $3, $5, $9, $10 } /^d/ { print $1, $9 } /:$/'
    find . -printf '%y %p\\n' | sort; grep -r . | sort; od -c digits`;
  const consul = await useConsul();
  const mount = await consul.mount();
  const disk = tempDir();
  expect(await mount.sh(script, { SPARE: tempDir() })).toBe(await sh(script, disk, { SPARE: tempDir() }));

  const files = (await sh(`find . -type f -printf '%P\\n'`, disk)).trim().split('\n');
  const expected = await Promise.all(files.map(async (name) => [name, await fs.readFile(`${disk}/${name}`, 'utf8')]));
  expect(await consul.all()).toEqual(Object.fromEntries(expected));
  const get = ['kv', 'get', `-http-addr=${consul.address}`, `${consul.prefix}log`];
  expect(await output(await findConsul(), get)).toBe('one\ntwo\n\n');
  expect(mount.stderr.match(/ (warn|error) .*/g)).toEqual([expect.stringContaining('no keys')]);
});

test.for([0, 1, 4097, 393_000, 500 * 1024, 524_288])('%i random bytes are saved, renamed and read', async (size) => {
  const consul = await useConsul();
  const mount = await consul.mount();
  const bytes = randomBytes(size);
  await fs.writeFile(mount.path('first'), bytes);
  await fs.rename(mount.path('first'), mount.path('second'));
  expect((await consul.pair('second')).bytes.equals(bytes)).toBe(true);
  expect(await consul.pair('first')).toBeUndefined();
  await consul.put('third', bytes);
  await expect.poll(() => fs.readdir(mount.dir)).toContain('third');
  expect((await fs.readFile(mount.path('third'))).equals(bytes)).toBe(true);
});

test('a file that is removed or replaced while open stays readable, and no hidden name reaches Consul', async () => {
  const consul = await useConsul({ removed: 'old', replaced: 'old', other: 'new' });
  const mount = await consul.mount();
  const [removed, replaced] = [await openFile(mount.path('removed'), 'r+'), await openFile(mount.path('replaced'))];
  await mount.sh('rm removed; mv other replaced');
  await removed.write('OLD and more', 0);
  expect(await removed.readFile('utf8')).toBe('OLD and more');
  expect(await replaced.readFile('utf8')).toBe('old');
  expect(await fs.readdir(mount.dir)).toEqual(['replaced']);
  await Promise.all([removed.close(), replaced.close()]);
  await expect.poll(consul.all).toEqual({ replaced: 'new' });
});

test('a handle keeps its version, which takes direct IO, and nobody sees its buffer', async () => {
  const consul = await useConsul({ key: 'first' });
  const mount = await consul.mount();
  const [reader, writer] = [await openFile(mount.path('key')), await openFile(mount.path('key'), 'w')];
  await writer.write('later');
  expect([await mount.read('key'), await consul.get('key')]).toEqual(['first', 'first']);
  await writer.sync();
  expect([await mount.read('key'), await consul.get('key')]).toEqual(['later', 'later']);
  expect(await reader.readFile('utf8')).toBe('first');
  await Promise.all([reader.close(), writer.close()]);
});

test('each write commits with O_SYNC', async () => {
  const consul = await useConsul({ key: 'abc' });
  const file = await openFile((await consul.mount()).path('key'), constants.O_WRONLY | constants.O_SYNC);
  await file.write('X', 1);
  expect(await consul.get('key')).toBe('aXc');
  await file.close();
});

test('directories: local until a key is below, kept until rmdir, and markers', async () => {
  const consul = await useConsul({ 'marked/': '', 'full/key': 'x' });
  const mount = await consul.mount();
  expect(await mount.sh('mkdir local; rm full/key; find . | sort')).toBe('.\n./full\n./local\n./marked\n');
  expect(await consul.all()).toEqual({ 'marked/': '' });
  expect(await mount.sh('rmdir local full marked; ls -A')).toBe('');
  expect(await consul.all()).toEqual({});
});

test('a small directory moves in one transaction, and a large one only for mv', async () => {
  const keys = (dir, count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`${dir}/${n}`, `${n}`]));
  const consul = await useConsul({ ...keys('small/in', 32), ...keys('large', 33) });
  const mount = await consul.mount();
  await fs.rename(mount.path('small'), mount.path('a'));
  expect((await consul.pair('a/in/0')).ModifyIndex).toBe((await consul.pair('a/in/31')).ModifyIndex);
  if (has('callers')) expect(await outcome(fs.rename(mount.path('large'), mount.path('b')))).toBe('EXDEV');
  await mount.sh('mv large b');
  expect(await consul.all()).toEqual({ ...keys('a/in', 32), ...keys('b', 33) });
});

test.for(['42', '18446744073709551615'])('flags %s survive edits and renames', async (flags) => {
  const consul = await useConsul();
  await consul.put('dir/key', 'x', `flags=${flags}`);
  const mount = await consul.mount();
  await mount.sh(`cd dir; echo a > key; echo b >> key; sed -i s/a/c/ key; truncate -s 1 key; mv key small
    head -c 500K /dev/zero > small; mv small big; echo z > big; cd ..; mv dir moved`);
  expect(await consul.pair('moved/big')).toMatchObject({ Flags: flags, bytes: Buffer.from('z\n') });
  expect(await mount.sh('getfattr --only-values -n user.kvfs.flags moved/big')).toBe(flags);
});

test('attributes, statfs, and the calls that change nothing or are refused', async () => {
  const consul = await useConsul({ 'dir/key': 'x' });
  const mount = await consul.mount(['--perm', '640', '--uid', '12', '--gid', '34']);
  const { ModifyIndex } = await consul.pair('dir/key');
  expect(await mount.sh('getfattr -d dir/key')).toContain(`user.kvfs.version="${ModifyIndex}"`);
  expect(
    await mount.sh('chmod 777 dir/key; chown 1:1 dir/key; touch -d 2001-01-01 dir/key; stat -c %a:%u:%g dir dir/key'),
  ).toBe('750:12:34\n640:12:34\n');
  expect((await consul.pair('dir/key')).ModifyIndex).toBe(ModifyIndex);
  expect((await fs.statfs(mount.dir)).bavail).toBeGreaterThan(0);
  for (const command of ['ln dir/key hard', 'ln -s dir soft', 'mkfifo pipe', 'setfattr -n user.a -v b dir/key']) {
    expect((await mount.trySh(command)).stderr, command).toContain('Operation not supported');
  }
});

test.for(['app', '/app', 'app/'])('--root %s shows that subtree, and not "apple"', async (name) => {
  const consul = await useConsul({ 'app/key': 'x', 'apple/other': 'y', app: 'z' });
  const mount = await consul.mount(['--root', name.replace('app', `${consul.prefix}app`)]);
  expect(await mount.sh('ls -A')).toBe('key\n');
});
