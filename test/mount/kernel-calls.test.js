import { readFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { release } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { testOf } from '../support/drivers.js';
import { openFile, stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { output, ROOT, sh, start, until } from '../support/processes.js';
import { freeze, isWrite, mountWatched } from '../support/slow-store.js';

const system = async (cwd, ...args) =>
  JSON.parse(await output(process.execPath, [join(ROOT, 'test/support/system-calls.js'), ...args], { cwd }));

testOf('inodes')('removing an open file is in the store when rm returns', async () => {
  const { consul, mount } = await mountWatched({ k: 'old' }, [], { delay: 30 });
  const holder = await openFile(mount.path('k'));
  await mount.sh('rm k');
  expect(await consul.all()).toEqual({});
  expect([(await holder.stat()).nlink, await holder.readFile('utf8')]).toEqual([0, 'old']);
});

testOf('inodes')('d_ino is st_ino, and a key keeps its number when it is forgotten, written or renamed', async () => {
  const many = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`dir/key-${n}`, '']));
  const consul = await useConsul({ ...many, 'dir/sub/x': '', 'dir/sub': 'shadowed', other: '' });
  const mount = await consul.mount();
  const listed = await system(mount.dir, 'getdents', 'dir');
  const byStat = async (dir, names) =>
    Object.fromEntries(
      await Promise.all(names.map(async (name) => [name, `${(await fs.stat(`${dir}/${name}`)).ino}`])),
    );
  expect(await byStat(mount.path('dir'), Object.keys(listed))).toEqual(listed);
  expect(new Set(Object.values(listed)).size).toBe(104);
  // Now the listing carries attributes.
  expect(await system(mount.dir, 'getdents', 'dir')).toEqual(listed);

  // A second mount has never heard of them.
  await consul.put('other', 'changed');
  expect(await byStat((await consul.mount()).path('dir'), Object.keys(listed))).toEqual(listed);
  const numbers = await mount.sh(
    'cd dir; echo x > key-1; mv key-2 moved; echo y > key-2; stat -c %i key-1 moved key-2',
  );
  expect(numbers.split('\n').slice(0, 2)).toEqual([listed['key-1'], listed['key-2']]);
  expect(Object.values(listed)).not.toContain(numbers.split('\n')[2]);
});

testOf('flags')('RENAME_NOREPLACE and RENAME_EXCHANGE do what they do on a disk', async () => {
  const { consul, mount } = await mountWatched({ a: 'A', b: 'B' });
  const disk = tempDir();
  await sh('printf A > a; printf B > b', disk);
  for (const args of ['a b 1', 'a b 2', 'a c 2', 'a c 1'].map((words) => ['renameat2', ...words.split(' ')]))
    expect(await system(mount.dir, ...args), `${args}`).toBe(await system(disk, ...args));
  expect(await mount.sh('grep -r . | sort')).toBe(await sh('grep -r . | sort', disk));
  expect(await consul.all()).toEqual({ b: 'A', c: 'B' });
});

testOf('flags')('mv -n does not replace a key that another client creates meanwhile', async () => {
  const { consul, proxy, mount } = await mountWatched({ a: 'mine' });
  proxy.fault = (request) => (isWrite(request) ? consul.put('b', 'theirs') : undefined);
  expect(await system(mount.dir, 'renameat2', 'a', 'b', '1')).toBe('EEXIST');
  expect(await consul.all()).toEqual({ a: 'mine', b: 'theirs' });
});

testOf('shared maps')('a read-only shared map shows the value, also after it has changed', async () => {
  const consul = await useConsul({ k: 'x'.repeat(10_000) });
  const mount = await consul.mount();
  const [major, minor] = release().split('.').map(Number);
  if (major * 100 + minor < 606) return expect(await system(mount.dir, 'map', 'k')).toBe('ENODEV');
  expect(await system(mount.dir, 'map', 'k')).toBe('x'.repeat(10_000));
  await consul.put('k', 'y'.repeat(10_000));
  await expect.poll(() => system(mount.dir, 'map', 'k')).toBe('y'.repeat(10_000));
});

/** With this timeout, a call that waited for the store would outlast the test. */
async function frozenAt(matches, program, ...args) {
  const watched = await mountWatched({ k: 'old\n', unread: 'x' }, ['--timeout', '1h']);
  const { held, thaw } = freeze(watched.proxy, matches);
  const caller = stopAtEnd(start(program, args, { cwd: watched.mount.dir }));
  await until(() => held.length > 0);
  return { ...watched, caller, thaw };
}

const isAbout = (key) => (request) => request.url.includes(`%2F${key}`);

testOf('interrupts').for([
  ['cat', 'unread'],
  ['bash', '-c', 'echo new > k'],
  ['rm', 'k'],
])('Ctrl-C ends %s before a frozen store has answered, and nothing changes', async (command) => {
  const { consul, mount, caller, thaw } = await frozenAt(
    isAbout(command.includes('unread') ? 'unread' : 'k'),
    ...command,
  );
  expect((await caller.stop('SIGINT')).code).toBe('SIGINT');
  thaw();
  expect(await mount.read('k')).toBe('old\n');
  expect([(await mount.stop()).code, await consul.get('k')]).toEqual([0, 'old\n']);
});

testOf('interrupts').for([
  ['echo new > k', 'new\n', 'close'],
  ['echo new >> k', 'old\nnew\n', 'write'],
  ['exec rm k', undefined, 'unlink'],
])('after Ctrl-C, %s that is on its way to the store is followed to its end', async ([script, value, operation]) => {
  const { consul, mount, caller, thaw } = await frozenAt(isWrite, 'bash', '-c', script);
  expect((await caller.stop('SIGINT')).code).not.toBe(0);
  thaw();
  await expect.poll(() => mount.stderr).toContain(`caller was interrupted operation=${operation} path=/k`);
  expect([await consul.get('k'), (await mount.trySh('cat k')).stdout]).toEqual([value, value ?? '']);
});

testOf('interrupts')('whichever read of the key rm is waiting for, Ctrl-C calls the removal off', async () => {
  const { consul, proxy, mount } = await mountWatched({ k: 'old' }, ['--cache-ttl', '0', '--timeout', '1h']);
  for (let nth = 1; ; nth++) {
    let reads = 0;
    const { held, thaw } = freeze(proxy, ({ url }) => /%2Fk($|\?)/.test(url) && ++reads === nth);
    const rm = stopAtEnd(start('rm', ['k'], { cwd: mount.dir }));
    await until(() => held.length > 0 || !rm.isRunning());
    if (held.length === 0) return expect([nth > 2, (await rm.ended).code]).toEqual([true, 0]);
    await rm.stop('SIGINT');
    thaw();
    expect([await mount.read('k'), await consul.get('k')]).toEqual(['old', 'old']);
  }
});

const APPENDER = `$| = 1; $SIG{$_} = sub { print "signal\\n" } for qw(INT USR1); open F, ">>k";
  until (defined syswrite F, "new\\n") { print "again\\n" }`;

testOf('interrupts')('an append that is interrupted and repeated lands once', async () => {
  const { consul, caller, thaw } = await frozenAt(isWrite, 'perl', '-e', APPENDER);
  caller.child.kill('SIGINT');
  await until(() => caller.stdout.includes('again'));
  thaw();
  expect([(await caller.ended).code, await consul.get('k')]).toEqual([0, 'old\nnew\n']);
});

testOf('interrupts')(
  'a signal that does not ask to stop gives no EINTR, and a later one still ends the call',
  async () => {
    const { mount, caller } = await frozenAt(isWrite, 'perl', '-e', APPENDER);
    caller.child.kill('SIGUSR1');
    await until(() => !/^ShdPnd:\t0+$/m.test(readFileSync(`/proc/${caller.child.pid}/status`, 'utf8')));
    // The kernel passes an interrupt on before any later request.
    await mount.status();
    expect(caller.stdout).toBe('');
    expect((await caller.stop('SIGTERM')).code).toBe('SIGTERM');
  },
);
