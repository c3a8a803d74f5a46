import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mount as mountKvfs, openFile, outcome, stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { isMounted, KVFS, kvfs } from '../support/kvfs.js';
import { asUser, directoryOf, forAnyUser, inSandbox, IS_ROOT } from '../support/namespaces.js';
import { output, ROOT, run, start, until } from '../support/processes.js';

test.for(['SIGINT', 'SIGTERM'])('%s lets a save end, stores held files, unmounts and exits 0', async (signal) => {
  const consul = await useConsul({ name: 'old', written: 'old' });
  const mount = await consul.mount();
  await mount.sh('echo held > name.tmp; echo swap > .name.swp');
  const file = await openFile(mount.path('written'), 'w');
  await file.write('ne');
  const stopped = mount.stop(signal);
  await until(() => !isMounted(mount.dir));
  await file.write('w');
  await file.close();
  expect((await stopped).code).toBe(0);
  expect(await consul.all()).toEqual({ name: 'old', written: 'new', 'name.tmp': 'held\n' });
});

test('an unmount from outside stores held files and ends the process', async () => {
  const consul = await useConsul({ name: 'old' });
  const mount = await consul.mount();
  await mount.sh('echo held > name.tmp');
  await output('fusermount', ['-u', mount.dir]);
  expect((await mount.ended).code).toBe(0);
  expect(await consul.all()).toEqual({ name: 'old', 'name.tmp': 'held\n' });
});

test('kvfs unmount refuses a mount that is in use, unless --lazy', async () => {
  const mount = await mountKvfs(['--backend', 'memory']);
  const file = await openFile(mount.path('greeting'));
  expect(await kvfs(['unmount', mount.dir])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/in use.*--lazy/),
  });
  expect((await kvfs(['unmount', '--lazy', mount.dir])).code).toBe(0);
  expect((await mount.ended).code).toBe(0);
  await outcome(file.close());
});

test.for(['a signal', 'kvfs unmount'])('a mount point and a prefix are only text, also for %s', async (way) => {
  const parent = tempDir();
  const name = `a b,allow_other,$(touch ran) "q" 'q' \\040\n#`;
  mkdirSync(join(parent, name));
  const args = ['--backend', 'memory', '--prefix', 'x,allow_other'];
  const mount = await mountKvfs(args, { dir: join(parent, name), cwd: parent });
  expect(await mount.sh('echo x > key; cat key')).toBe('x\n');
  const line = readFileSync('/proc/self/mounts', 'utf8')
    .split('\n')
    .find((one) => one.includes(parent));
  expect(line.split(' ')[3]).not.toContain('allow_other');
  if (way === 'a signal') mount.child.kill();
  else expect(await kvfs(['unmount', name], { cwd: parent })).toEqual({ code: 0, stdout: '', stderr: '' });
  expect((await mount.ended).code).toBe(0);
  expect([isMounted(mount.dir), readdirSync(parent)]).toEqual([false, [name]]);
});

test('a dead mount is cleared at start, and a live one is never taken over', async () => {
  const consul = await useConsul({ key: 'x' });
  const first = await consul.mount();
  const second = await kvfs(['mount', ...consul.args(), first.dir]);
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('another kvfs is mounted there') });
  expect(await first.read('key')).toBe('x');
  await first.stop('SIGKILL');
  expect(await outcome(first.read('key'))).toBe('ENOTCONN');
  expect(await kvfs(['status', first.dir])).toMatchObject({ code: 1, stdout: expect.stringContaining('(dead)') });
  const third = await consul.mount([], { dir: first.dir });
  expect(await third.read('key')).toBe('x');
  await third.stop();
  expect(isMounted(first.dir)).toBe(false);
});

test('a user who is not root mounts, writes and unmounts', async () => {
  const consul = await useConsul();
  const script = `
    "$@" mount --daemon --address "$ADDRESS" --prefix "$PREFIX" "$DIR"
    id -u > "$DIR/key"; stat -c '%u %a' "$DIR/key"
    "$@" status "$DIR" > /dev/null; "$@" unmount "$DIR"
    "$@" mount --address "$ADDRESS" "$DIR" &
    until "$@" status "$DIR" > /dev/null; do kill -0 $!; done
    kill $!; wait $!
    ! grep "$DIR" /proc/self/mounts`;
  const uid = IS_ROOT ? 65_534 : process.getuid();
  const sandbox = IS_ROOT && forAnyUser();
  const shell = ['sh', '-ec', script, 'sh', ...(sandbox.kvfs ?? KVFS)];
  const [program, ...args] = sandbox ? inSandbox(sandbox.prepare, asUser(uid, shell)) : shell;
  const env = { ADDRESS: consul.address, PREFIX: consul.prefix, DIR: IS_ROOT ? directoryOf(uid) : tempDir() };
  expect(await run(program, args, { env })).toMatchObject({ code: 0, stdout: `${uid} 600\n` });
  expect(await consul.get('key')).toBe(`${uid}\n`);
});

test('npm start mounts the memory backend, and what it says to try works', async () => {
  // The set-up that it begins with has run already, and must not rebuild under the other tests.
  const demo = stopAtEnd(start(process.execPath, [join(ROOT, 'bin/dev/demo.js')]));
  await until(() => demo.stdout.includes('Ctrl-C'));
  const commands = demo.stdout.match(/^ {2}\S.*/gm).join('\n');
  const printed = await output('sh', ['-ec', commands], { env: { EDITOR: 'cat' } });
  expect(printed).toMatch(/hello from kvfs.*"workers".*"ready": true/s);
  expect(demo.stderr).toContain('keeps nothing');
  expect((await demo.stop('SIGINT')).code).toBe(0);
});
