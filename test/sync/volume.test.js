import { existsSync, readdirSync, readFileSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox, IS_ROOT } from '../support/namespaces.js';
import { output, run, sh, start, trySh, until } from '../support/processes.js';
import { setsIn, sync } from '../support/sync.js';

const TMPFS = 0x01021994;

/** Mounts in a namespace of its own, so that the mount ends with the test. Gives a path that leads into it. */
async function volume(mountArgs) {
  const dir = tempDir();
  const [program, ...args] = inSandbox(`mount ${mountArgs} ${dir}; echo mounted`, ['cat']);
  const holder = stopAtEnd(start(program, args, { input: null }));
  await until(() => holder.stdout || !holder.isRunning());
  expect(holder.stdout, holder.stderr).toBe('mounted\n');
  return `/proc/${holder.child.pid}/root${dir}`;
}

test.runIf(IS_ROOT)('on a volume that is 60% full, sync restarts and changes go on', async () => {
  const value = (letter, tenths) => letter.repeat(tenths * 102_400);
  const consul = await useConsul({ 'dir/big': value('a', 3) });
  await consul.put('hot', value('b', 3));
  const dir = await volume('-t tmpfs -o size=1000k none');
  await (await sync(consul.args(), dir)).stop('SIGKILL');
  const syncer = await sync(consul.args(), dir);
  expect(syncer.stderr).toContain('synced');
  // The second change fits only once the first set is gone.
  for (const letter of 'cd') {
    await consul.put('hot', value(letter, 3));
    await expect.poll(() => syncer.read('hot') === value(letter, 3)).toBe(true);
  }
  expect(syncer.stderr).not.toContain('warn');

  await consul.put('huge', value('e', 5));
  await expect.poll(() => syncer.stderr).toMatch(/no space left.*needs room/);
  expect((await kvfs(['status', dir])).stdout).toMatch(/not ready \(failed\).*no space left/);
  expect([syncer.read('dir/big')?.length, syncer.read('huge')]).toEqual([307_200, undefined]);
});

test.runIf(IS_ROOT)('of two containers on one volume the second is refused, until the first is killed', async () => {
  const consul = await useConsul({ key: 'first' });
  // The path is too long for the address of a socket, and the other container knows it by another.
  const [dir, seenAs] = [join(tempDir(), 'long'.repeat(30)), tempDir()];
  const first = await sync(consul.args(), dir);
  const command = ['unshare', '--net', '--pid', '--fork', ...KVFS, 'sync', '--once', '--backend', 'memory', seenAs];
  const [program, ...args] = inSandbox(`mount --bind ${dir} ${seenAs}`, command);

  first.child.kill('SIGSTOP');
  const [second, status] = await Promise.all([run(program, args), kvfs(['status', dir])]);
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('another kvfs sync is using it') });
  expect(status).toMatchObject({ code: 1, stdout: expect.stringContaining('not ready (hung)') });
  expect(first.read('key')).toBe('first');

  await first.stop('SIGKILL');
  await output(program, args);
  expect([first.read('key'), first.read('app/db/host')]).toEqual([undefined, expect.any(String)]);
  expect(readdirSync(dir).filter((name) => /lock|status/.test(name))).toEqual([]);
});

describe('a power cut', () => {
  // Nothing is flushed in memory.
  const disk = [tmpdir(), '/var/tmp'].find((path) => existsSync(path) && statfsSync(path).type !== TMPFS);
  test.runIf(IS_ROOT && disk)(
    'all that is new is flushed before the switch, and the switch before the old set goes',
    async () => {
      const consul = await useConsul({ same: '', 'dir/key': 'one' });
      const [dir, trace] = [tempDir(disk), join(tempDir(), 'trace')];
      const syncer = await sync(consul.args(), dir);
      const traced = ['-f', '-y', '-o', trace, '-e', 'trace=fsync,/^rename,/^unlink', '-p', `${syncer.child.pid}`];
      const strace = stopAtEnd(start('strace', traced));
      await until(() => strace.stderr.includes('attached') || !strace.isRunning());
      const [old] = setsIn(dir);
      await consul.put('dir/key', 'two');
      await until(() => !existsSync(join(dir, old)));
      await strace.stop();

      const [live] = setsIn(dir);
      const calls = readFileSync(trace, 'utf8').replaceAll(dir, 'DIR').replaceAll(live, 'NEW').replaceAll(old, 'OLD');
      const [before, after] = calls.split(/^.*rename.*"DIR\/\.\.data".*$/m);
      const flushed = (text) => [...text.matchAll(/fsync\(\d+<(.*?)>/g)].map(([, path]) => path).sort();
      const made = ['', '/NEW', '/NEW.files', '/NEW.source', '/NEW/dir', '/NEW/dir/key'];
      expect(flushed(before)).toEqual(made.map((path) => `DIR${path}`));
      expect(before.match(/(fsync\(.*|fsync resumed>)\) += 0/g)).toHaveLength(made.length);
      expect(flushed(after.split(/unlink.*OLD/)[0])).toEqual(['DIR']);
    },
  );

  test.runIf(IS_ROOT)('leaves the whole set on a copy of the disk', async ({ skip }) => {
    const work = tempDir();
    const make = 'truncate -s 16M disk && mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 disk';
    const trial = await trySh(`${make} && cp disk trial && unshare -m mount -o loop trial .`, work);
    skip(trial.code !== 0, `no ext4 on a loop device: ${trial.stderr}`);
    // The first copy has enough files to be flushed by one syncfs, and the change is flushed file by file.
    const keys = Object.fromEntries(Array.from({ length: 520 }, (_, n) => [`dir${n % 2}/${n}`, `${n}\n`]));
    const consul = await useConsul(keys);
    const syncer = await sync(consul.args(), await volume(`-o loop,commit=600 ${work}/disk`));

    async function afterCut(name) {
      await sh(`cp disk ${name}`, work);
      const dir = await volume(`-o loop ${work}/${name}`);
      return Object.fromEntries(Object.keys(keys).map((key) => [key, readFileSync(join(dir, key), 'utf8')]));
    }
    expect(await afterCut('first')).toEqual(keys);
    await consul.putAll({ 'dir0/0': (keys['dir0/0'] = 'changed'), 'new/key': (keys['new/key'] = 'new') });
    await until(() => syncer.stderr.includes('changed=2'));
    expect(await afterCut('second')).toEqual(keys);
  });
});
