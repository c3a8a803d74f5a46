import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { helperArguments } from '../../src/cli/mount-helper.ts';
import { mount, stopAtEnd, tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { isMounted, KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox, IS_ROOT } from '../support/namespaces.js';
import { freePorts, output, ROOT, run, sh, start, until } from '../support/processes.js';

test('--daemon returns 0 once files can be read, and status and unmount work on it', async () => {
  const consul = await useConsul({ key: 'x', name: 'old' });
  const [dir, log] = [tempDir(), tempFile('')];
  expect(await kvfs(['mount', '--daemon', '--log-file', log, dir, ...consul.args()])).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
  expect(readFileSync(join(dir, 'key'), 'utf8')).toBe('x');
  expect(JSON.parse((await kvfs(['status', '--json', dir])).stdout)).toMatchObject({
    mounted: true,
    health: { ready: true },
  });
  await sh('echo held > name.tmp', dir);
  expect((await kvfs(['unmount', dir])).code).toBe(0);
  expect(await consul.get('name.tmp')).toBe('held\n');
  await expect.poll(() => readFileSync(log, 'utf8')).toContain('info unmounted');
  expect(await kvfs(['status', dir])).toMatchObject({ code: 1, stdout: expect.stringContaining('no kvfs is mounted') });
});

test('--daemon returns 1 with the cause otherwise', async () => {
  const [dir, [port]] = [tempDir(), await freePorts(1)];
  const result = await kvfs(['mount', '--daemon', dir, '--address', `127.0.0.1:${port}`]);
  expect([result.code, result.stderr, isMounted(dir)]).toEqual([
    1,
    expect.stringContaining('connection refused'),
    false,
  ]);
});

test('mount -t kvfs, a line in fstab and umount work', async () => {
  const consul = await useConsul({ key: 'x' });
  const [dir, helpers] = [tempDir(), tempDir()];
  symlinkSync(join(ROOT, 'bin/mount.kvfs.js'), join(helpers, 'mount.kvfs'));
  const fstab = tempFile(
    `consul:${consul.prefix} ${dir} kvfs _netdev,nofail,x-systemd.automount,ro,perm=0440,address=${consul.address} 0 0\n`,
  );
  const script = `
    mount -t kvfs consul ${dir} -o address=${consul.address},prefix=${consul.prefix},allow_other
    echo y >> ${dir}/key; umount ${dir}
    mount -T ${fstab} ${dir}; stat -c %a ${dir}/key; cat ${dir}/key; findmnt -no FSTYPE,VFS-OPTIONS ${dir}; umount ${dir}
    ! mount -t kvfs consul ${dir} -o address=${consul.address},colour=red; ls -A ${dir}`;
  // mount(8) looks for helpers in /sbin alone, and gives them no PATH.
  const prepare = `mount -t overlay -o lowerdir=${helpers}:/sbin none /sbin`;
  const [program, ...args] = inSandbox(prepare, ['sh', '-ec', script]);
  expect(await run(program, args)).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^440\nxy\nfuse.kvfs +ro,nosuid,nodev.*\n$/),
    stderr: expect.stringContaining('unknown mount option "colour"'),
  });
});

test('a mount option stays one flag, whatever it holds', () => {
  expect(helperArguments(['vault:a,b', '/mnt', '-o', 'rw,on_change="x, --debug",role=--debug'])).toEqual([
    ...['mount', '/mnt', '--daemon', '--backend=vault', '--prefix=a,b'],
    ...['--on-change=x, --debug', '--role=--debug'],
  ]);
});

test('the systemd unit is told that kvfs is ready only when files can be read', async () => {
  const consul = await useConsul({ key: 'x' });
  const [bin, dir] = [tempDir(), tempDir()];
  // No systemd runs here, so a script stands in for its client.
  writeFileSync(join(bin, 'systemd-notify'), `#!/bin/sh\necho "$@ $(cat ${dir}/key)" > ${bin}/told`);
  chmodSync(join(bin, 'systemd-notify'), 0o755);
  symlinkSync(KVFS[1], join(bin, 'kvfs'));
  const unit = readFileSync(join(ROOT, 'docs/kvfs@.service'), 'utf8');
  expect(unit).toMatch(/^Type=notify\nNotifyAccess=all$/m);
  const command = /^ExecStart=(.*)/m.exec(unit)[1].replace('%f', dir).split(' ');
  const env = {
    PATH: `${bin}:${process.env.PATH}`,
    NOTIFY_SOCKET: join(bin, 'socket'),
    KVFS_ADDRESS: consul.address,
    KVFS_PREFIX: consul.prefix,
  };
  const service = stopAtEnd(start(command[0], command.slice(1), { env }));
  await expect.poll(() => sh('cat told || true', bin)).toBe('--ready x\n');
  expect([(await service.stop()).code, isMounted(dir)]).toEqual([0, false]);
});

test('as PID 1, SIGTERM unmounts and exits 0', async () => {
  const [unshare, ...args] = inSandbox('', KVFS, 'unchanged');
  const mounter = await mount(['--backend', 'memory'], {
    command: [unshare, '--pid', '--fork', '--kill-child', '--mount-proc', ...args],
  });
  const pid = Number(
    await until(() => readFileSync(`/proc/${mounter.child.pid}/task/${mounter.child.pid}/children`, 'utf8')),
  );
  expect(JSON.parse(readFileSync(`/proc/${pid}/root${mounter.dir}/.kvfs/status`)).pid).toBe(1);
  process.kill(pid, 'SIGTERM');
  expect(await mounter.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('unmounted') });
});

test('without the optional packages, root mounts, --driver fuse-native says why not, and edit and sync work', async () => {
  const consul = await useConsul({ key: 'old' });
  const copy = tempDir();
  for (const name of ['bin', 'dist', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  mkdirSync(join(copy, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')).filter((one) => !/^(fuse-native|koffi)$/.test(one))) {
    symlinkSync(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
  }
  const args = (...words) => [join(copy, 'bin/kvfs.js'), ...words, ...consul.args()];
  expect(await run(KVFS[0], args('mount', '--driver', 'fuse-native', tempDir()))).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^kvfs: cannot mount at .*: cannot load fuse-native.*x64 with glibc.*kvfs sync/),
  });
  if (IS_ROOT) expect(await (await consul.mount([], { command: [KVFS[0], args()[0]] })).read('key')).toBe('old');
  await output(KVFS[0], args('edit', 'key'), { env: { EDITOR: 'printf new >' } });
  await output(KVFS[0], args('sync', '--once', join(copy, 'out')));
  expect(readFileSync(join(copy, 'out/key'), 'utf8')).toBe('new');
});
