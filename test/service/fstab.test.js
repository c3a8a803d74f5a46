import { mkdirSync, realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fuseCommand, helperArguments, helperCommand } from '../../src/cli/mount-helper.ts';
import { proxyTo, tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { KVFS } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { ROOT, run } from '../support/processes.js';

/** Runs a script where the helper is linked under `names`, and the only Node is in /usr/local/bin. */
function withHelpers(names, script, dir) {
  const links = tempDir();
  for (const name of ['sbin', 'bin']) mkdirSync(join(links, name));
  for (const name of names) symlinkSync(join(ROOT, 'bin/mount.kvfs.js'), join(links, 'sbin', name));
  const prepare = `mount -t overlay -o lowerdir=${links}/sbin:/sbin none /sbin
    cd ${links}/bin; touch node; mount --bind ${realpathSync(process.execPath)} node; ln -s ${KVFS[1]} kvfs
    mount --rbind . /usr/local/bin; cd /
    if [ -f /usr/bin/node ] && [ ! -L /usr/bin/node ]; then mount --bind /dev/null /usr/bin/node; fi
    PATH=/usr/local/bin:/usr/bin:/bin`;
  const [program, ...args] = inSandbox(prepare, ['sh', '-ec', `trap 'umount -il ${dir} 2>&- || :' EXIT\n${script}`]);
  return run(program, args);
}

test('mount -t kvfs and a line in fstab work, take noexec, and refuse a remount', async () => {
  const consul = await useConsul({ key: '#!/bin/sh\n' });
  const dir = tempDir();
  const options = `_netdev,nofail,x-systemd.automount,ro,noexec,noatime,nosymfollow,perm=0550,address=${consul.address}`;
  const fstab = tempFile(`consul:${consul.prefix} ${dir} kvfs ${options} 0 0\n`);
  const script = `
    mount -t kvfs consul ${dir} -o address=${consul.address},prefix=${consul.prefix},allow_other,perm=0700,noexec,exec
    echo 'echo ran' >> ${dir}/key; ${dir}/key; umount ${dir}
    mount -T ${fstab} ${dir}; mount -aT ${fstab}; stat -c %a ${dir}/key; ${dir}/key && exit 9
    mount -T ${fstab} -o remount,rw ${dir} && exit 9
    findmnt -no FSTYPE,VFS-OPTIONS ${dir}; umount ${dir}
    mount -t kvfs consul ${dir} -o address=${consul.address},colour=red && exit 9; ls -A ${dir}`;
  const { code, stdout, stderr } = await withHelpers(['mount.kvfs'], script, dir);
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringContaining('a shutdown will not wait for pending files'),
    expect.stringMatching(/key: Permission denied$/),
    expect.stringContaining('cannot change a running mount. Unmount it'),
    expect.stringContaining('unknown mount option "colour"'),
  ]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^ran\n550\nfuse.kvfs +ro,nosuid,nodev,noexec.*\n$/)]);
});

test('the type fuse.kvfs mounts, and umount, as systemd calls it, returns only once a held file is stored', async () => {
  const consul = await useConsul({ x: 'old' });
  // A store close by would get the file before the kill, with or without the wait.
  const [dir, far] = [tempDir(), await proxyTo(consul.address, { delay: 300 })];
  const script = `
    mount -t fuse.kvfs consul:${consul.prefix} ${dir} -o address=${far.address}
    pid=$(sed -n 's/.*"pid": *\\([0-9]*\\).*/\\1/p' ${dir}/.kvfs/status)
    echo held > ${dir}/x.tmp; umount ${dir} -c; kill -KILL $pid 2>&- || :; ls -A ${dir}`;
  const result = await withHelpers(['mount.fuse.kvfs', 'umount.fuse.kvfs'], script, dir);
  expect(result).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await consul.get('x.tmp')).toBe('held\n');
});

test("the type fuse.kvfs also mounts through libfuse's own helper", async () => {
  const consul = await useConsul({ key: 'x' });
  const dir = tempDir();
  const script = `
    /sbin/mount.fuse consul:${consul.prefix} ${dir} -o ro,address=${consul.address} -t fuse.kvfs; cat ${dir}/key`;
  expect(await withHelpers([], script, dir)).toEqual({ code: 0, stdout: 'x', stderr: '' });
  expect(fuseCommand(['mount', '/mnt', '-o', 'ro'])).toEqual(['mount', '/mnt', '-o', 'ro']);
});

test('a mount option stays one flag, whatever it holds', () => {
  expect(helperArguments(['vault:a,b', '/mnt', '-o', 'rw,on_change="x, --debug",role=--debug'])).toEqual([
    ...['mount', '/mnt', '--daemon', '--backend=vault', '--prefix=a,b'],
    ...['--on-change=x, --debug', '--role=--debug'],
  ]);
});

test("a kubeconfig's context has another name than SELinux's", () => {
  expect(helperArguments(['kubernetes', '/mnt', '-o', 'kube_context=prod']).at(-1)).toBe('--context=prod');
});

test.for([
  [['-o', 'sync'], 'never at each write'],
  [['-o', 'context="a:b:c:s0:c1,c2"'], 'no SELinux labels'],
  [['-s', '-o', 'remount'], 'cannot change a running mount'],
  [['-N', '/proc/1/ns/mnt'], 'Use nsenter'],
])('%j is refused with the cause', ([args, cause]) => {
  expect(() => helperArguments(['consul', '/mnt', ...args])).toThrow(cause);
});

test('umount -l stays lazy', () => {
  expect(helperCommand(['/sbin/umount.fuse.kvfs', '/mnt', '-n', '-l', '-t', 'fuse.kvfs'])).toEqual([
    'unmount',
    '/mnt',
    '--force',
    '--lazy',
  ]);
});
