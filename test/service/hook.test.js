import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';

test.for(['mount', 'sync'])('%s --on-change gets paths as data, one run at a time', async (command) => {
  const consul = await useConsul({ key: 'one', same: '' });
  const work = tempDir();
  const hook = `cd ${work}; mkdir running || echo overlap >> runs
    echo "$(tr '\\0' ,) $(cat "$KVFS_DIRECTORY/key")" >> runs; until [ -e go ]; do sleep 0.02; done; rmdir running; exit 7`;
  const kvfs = stopAtEnd(startKvfs([command, tempDir(), ...consul.args(), '--on-change', hook]));
  const runs = () => (existsSync(join(work, 'runs')) ? readFileSync(join(work, 'runs'), 'utf8') : '');
  await until(() => /mounted|synced/.test(kvfs.stderr));

  await consul.putAll({ key: 'two', 'dir/$(touch ran)': '' });
  await expect.poll(runs).toBe('dir/$(touch ran),key, two\n');
  for (const value of ['three', 'four', 'five']) await consul.put('key', value);
  writeFileSync(join(work, 'go'), '');
  await expect.poll(runs).toMatch(/^.*\n(key, \w+\n){0,1}key, five\n$/);
  await expect.poll(() => kvfs.stderr).toContain('the --on-change command failed cause="status 7"');
  expect([(await kvfs.stop()).code, existsSync(join(work, 'ran'))]).toEqual([0, false]);
});

test('a hook that hangs neither keeps kvfs from ending nor its mount from dying', async () => {
  const consul = await useConsul();
  const mount = await consul.mount(['--on-change', 'trap "" TERM; ls -l /proc/self/fd; exec sleep 60']);
  await consul.put('key', 'x');
  await until(() => mount.stdout.includes('/proc/'));
  expect(mount.stdout).not.toContain('/dev/fuse');
  expect((await mount.stop()).code).toBe(0);
});
