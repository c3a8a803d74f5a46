import { createHash } from 'node:crypto';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DRIVER, testOf } from '../support/drivers.js';
import { mount as mountKvfs, tempDir, useConsul } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { asUser, directoryOf, forAnyUser, inSandbox, IS_ROOT } from '../support/namespaces.js';
import { ROOT, run } from '../support/processes.js';

const SHIPPED = join(ROOT, 'node_modules/fuse-native/prebuilds/linux-x64/libfuse.so');
const digest = (path) => createHash('sha256').update(readFileSync(path)).digest('hex');

test('the driver that was asked for serves the mount, and loads no native code but its own', async () => {
  const mount = await mountKvfs(['--backend', 'memory']);
  expect((await mount.status()).driver).toBe(DRIVER);
  const loaded = new Set(readFileSync(`/proc/${mount.child.pid}/maps`, 'utf8').match(/\/\S*(libfuse\S*|\.node\b)/g));
  const libraries = [...loaded].filter((path) => path.includes('libfuse'));
  expect(libraries.map(digest)).toEqual(DRIVER === 'kernel' ? [] : [digest(SHIPPED)]);
  if (DRIVER === 'kernel') expect([...loaded]).toEqual(IS_ROOT ? [] : [expect.stringContaining('koffi')]);
});

test.runIf(IS_ROOT)('where the kernel driver cannot mount, fuse-native does, unless a driver was named', async () => {
  const bin = tempDir();
  writeFileSync(join(bin, 'mount'), '#!/bin/sh\necho "mount: unknown option" >&2; exit 1', { mode: 0o755 });
  symlinkSync(process.execPath, join(bin, 'node'));
  const env = { PATH: `${bin}:${process.env.PATH}`, KVFS_DRIVER: undefined };
  const mount = await mountKvfs(['--backend', 'memory'], { env });
  expect(mount.stderr).toMatch(/warn using --driver fuse-native.*unknown option/);
  expect(await mount.read('greeting')).toBe('hello from kvfs\n');
  expect(await kvfs(['mount', '--backend', 'memory', '--driver', 'kernel', tempDir()], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/kvfs: cannot mount at .*unknown option/),
  });
});

testOf('descriptors').for(['&', '--daemon'])(
  '/dev/fd/N is served without privilege, with %s',
  async (how, { skip }) => {
    skip(!IS_ROOT);
    const consul = await useConsul({ k: 'old\n' });
    const { prepare, kvfs: command } = forAnyUser();
    const [dir, logs] = [directoryOf(0), directoryOf(65_534)];
    const script = `
    exec 7<> /dev/fuse
    mount -i -t fuse.kvfs -o fd=7,rootmode=40000,user_id=65534,group_id=65534,allow_other kvfs ${dir}
    "$@" mount /dev/fd/7 ${consul.args().join(' ')} --log-file ${logs}/log ${how}
    exec 7>&-
    cat ${dir}/k; sed -i s/old/new/ ${dir}/k; umount ${dir}
    until grep -q unmounted ${logs}/log; do sleep 0.01; done`;
    const user = asUser(65_534, ['setpriv', '--no-new-privs', ...command]);
    const [program, ...args] = inSandbox(prepare, ['bash', '-ec', script, 'bash', ...user]);
    expect(await run(program, args)).toEqual({ code: 0, stdout: 'old\n', stderr: '' });
    expect(await consul.all()).toEqual({ k: 'new\n' });
  },
);

testOf('descriptors').for([
  ['/dev/null', /descriptor 7 is not open on \/dev\/fuse/],
  ['/dev/fuse', /is not mounted/],
])('a descriptor of %s that is no mount gets a message', async ([device, message]) => {
  const { code, stderr } = await run('bash', [
    '-c',
    `"$@" mount --backend memory /dev/fd/7 7<> ${device}`,
    'bash',
    ...KVFS,
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
});

test.runIf(IS_ROOT).for([
  [[], [false, false]],
  [['--allow-root'], [false, false]],
  [['--allow-other'], [true, true]],
])('with %j, another user can stat and read: %j', async ([args, allowed]) => {
  const mount = await mountKvfs(['--backend', 'memory', '--perm', '644', ...args], { dir: directoryOf(0) });
  const tries = ['stat', 'cat'].map(async (program) => {
    await mount.read('greeting');
    const [command, ...rest] = asUser(65_534, [program, mount.path('greeting')]);
    return (await run(command, rest)).code === 0;
  });
  expect(await Promise.all(tries)).toEqual(allowed);
});
