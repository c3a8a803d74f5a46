import { expect, test } from 'vitest';
import { bootMachine } from './support/machine.js';
import { useStore } from './support/store.js';

const store = useStore();

/** A service of another user that reads `dir/key` once, at its start, and keeps what it got. */
const reader = (name, dir, dependencies) => `
  cat > /etc/systemd/system/${name}.service <<END
[Unit]
${dependencies.join('\n')}
[Service]
Type=oneshot
RemainAfterExit=yes
User=app
ExecStart=cat ${dir}/key
StandardOutput=truncate:/run/${name}.read
[Install]
WantedBy=multi-user.target
END
  systemctl --quiet enable ${name}`;

const giveToken = (token) => `mkdir -p /etc/kvfs; (umask 077; echo ${token} > /etc/kvfs/token)`;

test('the units serve, outlive a kill, hold their apps back through an outage at boot, and shut down clean', async () => {
  const consul = await store.tree({ key: 'one', 'db/port': '1' }, 'write');
  const machine = await bootMachine(store.dir);
  const units = ['kvfs@mnt-kv.service', 'kvfs-sync@run-app.service'];
  const settings = `KVFS_PREFIX=${consul.prefix} KVFS_TOKEN_FILE=/etc/kvfs/token KVFS_UID=app KVFS_GID=app`;
  await machine.sh(`
    cp "$(npm root --global)"/kvfs/docs/*.service /etc/systemd/system/
    ${giveToken(consul.token)}
    printf '%s\\n' ${settings} KVFS_ALLOW_OTHER=true > /etc/kvfs/mnt-kv.env
    printf '%s\\n' ${settings} "KVFS_ON_CHANGE=touch /etc/escaped; systemctl restart synced" > /etc/kvfs/run-app.env
    ${reader('mounted', '/mnt/kv', [`Wants=${units[0]}`, `After=${units[0]}`])}
    ${reader('synced', '/run/app', [`Wants=${units[1]}`, `After=${units[1]}`])}
    systemctl --quiet enable ${units.join(' ')}
    timeout 120 systemctl start mounted synced`);
  const read = () => machine.sh('cat /run/mounted.read /run/synced.read');
  expect(await read()).toBe('oneone');
  expect(await machine.trySh(`systemd-analyze verify ${units.join(' ')}`)).toEqual({ code: 0, stdout: '', stderr: '' });
  await machine.sh(
    `systemd-analyze security --threshold=50 ${units[0]}; systemd-analyze security --threshold=30 ${units[1]}`,
  );

  // The sandbox lets kvfs see how another user's writer ended, and lets a hook restart a service but write nowhere else.
  const asApp = (script) => `setpriv --reuid=app --regid=app --clear-groups sh -c '${script}'`;
  await machine.trySh(asApp('exec > /mnt/kv/key; printf half; kill -KILL $$'));
  expect(await consul.get('key')).toBe('one');
  await machine.sh(asApp('printf two > /mnt/kv/key'));
  await expect.poll(read).toBe('onetwo');
  await machine.sh('test ! -e /etc/escaped');

  await machine.sh(`systemctl kill --signal=KILL ${units.join(' ')}`);
  await consul.put('key', 'three');
  await expect.poll(async () => (await machine.trySh('cat /mnt/kv/key /run/app/key')).stdout).toBe('threethree');

  await machine.reboot({ outage: true });
  const statuses = () => machine.sh(`systemctl show --value --property=StatusText ${units.join(' ')}`);
  await expect.poll(statuses).toMatch(/^(Waiting: cannot reach Consul.*\n+){2}$/);
  expect(await machine.states(...units, 'mounted', 'synced')).toBe('activating activating inactive inactive');
  await machine.endOutage();
  await expect.poll(() => machine.states('mounted', 'synced')).toBe('active active');
  expect(await read()).toBe('threethree');

  await machine.shutDown('echo held > /mnt/kv/key.tmp');
  expect(await consul.get('key.tmp')).toBe('held\n');
});

test('lines in fstab mount at boot, wait out an outage, and store a held file at shutdown', async () => {
  const consul = await store.tree({ key: 'one' }, 'write');
  const machine = await bootMachine(store.dir);
  const options = '_netdev,nofail,wait,x-systemd.mount-timeout=infinity,allow_other,token_file=/etc/kvfs/token';
  await machine.sh(`
    test "$(command -v node)" = /usr/local/bin/node
    for name in mount.kvfs mount.fuse.kvfs umount.fuse.kvfs; do ln -s "$(command -v mount.kvfs)" /sbin/$name; done
    ${giveToken(consul.token)}
    echo 'consul:${consul.prefix} /mnt/kv kvfs ${options},perm=0644 0 0' >> /etc/fstab
    echo 'consul:${consul.prefix} /mnt/ro fuse.kvfs ${options},ro,noexec,perm=0755 0 0' >> /etc/fstab
    ${reader('mounted', '/mnt/kv', ['RequiresMountsFor=/mnt/kv /mnt/ro'])}`);

  await machine.reboot({ outage: true });
  const waiting = async () => (await machine.sh('journalctl -b -t mount -t kvfs')).includes('will keep trying');
  await expect.poll(waiting).toBe(true);
  expect(await machine.states('mnt-kv.mount', 'mnt-ro.mount', 'mounted')).toBe('activating activating inactive');
  await machine.endOutage();
  await expect.poll(() => machine.states('mounted')).toBe('active');
  expect(await machine.sh('cat /run/mounted.read /mnt/ro/key')).toBe('oneone');
  expect(await machine.sh('findmnt -no VFS-OPTIONS /mnt/ro')).toMatch(/^ro,nosuid,nodev,noexec/);
  expect((await machine.trySh('mount -o remount,rw /mnt/ro')).stderr).toContain('cannot change a running mount');

  await machine.sh('systemctl kill --signal=KILL mnt-kv.mount');
  await expect.poll(async () => (await machine.trySh('cat /mnt/kv/key')).stderr).toContain('not connected');
  await machine.sh('systemctl restart mnt-kv.mount');
  expect(await machine.sh('cat /mnt/kv/key')).toBe('one');

  await machine.shutDown('echo held > /mnt/kv/key.tmp');
  expect(await consul.get('key.tmp')).toBe('held\n');
});
