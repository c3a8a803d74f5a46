import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { createLog } from '../../src/base/log.ts';
import { ChangeHook } from '../../src/service/hook.ts';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { startKvfs } from '../support/kvfs.js';
import { sh, until } from '../support/processes.js';
import { useMetrics } from '../support/sync.js';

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

test.for(['mount', 'sync'])(
  '%s: a run at start that hangs is reported and ended, and later runs come',
  async (command) => {
    const consul = await useConsul({ key: 'one' });
    const [work, metrics] = [tempDir(), await useMetrics()];
    const hook = `cd ${work}; tr '\\0' ,; [ -e pid ] || { sleep 600 & echo $! > pid; wait; }`;
    const limits = ['--on-change-at-start', '--on-change-timeout', '2s'];
    const args = [command, tempDir(), ...consul.args(), ...metrics.args, '--on-change', hook, ...limits];
    const kvfs = stopAtEnd(startKvfs(args));
    await expect.poll(() => kvfs.stdout).toBe('key,');
    await consul.put('later', '');
    await expect.poll(() => kvfs.stdout).toBe('key,later,');
    expect(kvfs.stderr).toContain('failed cause="ended after 2s, for --on-change-timeout"');
    await expect
      .poll(metrics.read)
      .toMatchObject({ hook_runs_total: 2, hook_failures_total: 1, hook_running_seconds: 0 });
    expect(await sh('grep -s State "/proc/$(cat pid)/status" || echo gone', work)).toMatch(/gone|zombie/);
  },
);

test('without a limit, a run that takes longer than --timeout gets a warning and goes on', async () => {
  const [work, logged, counters] = [tempDir(), [], createCounters()];
  const log = createLog({ format: 'text', write: (line) => logged.push(line) });
  const command = 'until [ -e "$KVFS_DIRECTORY/go" ]; do sleep 0.02; done';
  const hook = new ChangeHook(command, work, { timeout: 50, log, counters });
  onTestFinished(() => hook.close());
  hook.changed(['key']);
  const succeeds = hook.runNow();
  await expect.poll(() => logged).toEqual([expect.stringMatching(/warn .*still runs.*--on-change-timeout/)]);
  expect(hook.runningFor).toBeGreaterThan(0);
  writeFileSync(join(work, 'go'), '');
  expect([await succeeds, counters.hookFailures]).toEqual([true, 0]);
});

test('sync --once waits for a run at start, and fails with it', async () => {
  const args = ['sync', '--once', '--backend', 'memory', '--on-change-at-start', '--on-change'];
  const once = (hook) => startKvfs([...args, hook, tempDir()]).ended;
  expect(await Promise.all([once('ls "$KVFS_DIRECTORY/app/db"'), once('exit 3')])).toMatchObject([
    { code: 0, stdout: expect.stringContaining('host') },
    { code: 1, stderr: expect.stringContaining('status 3') },
  ]);
});
