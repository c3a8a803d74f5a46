import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mount, tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { isMounted, KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox, IS_ROOT } from '../support/namespaces.js';
import { freePorts, output, ROOT, run, sh, until } from '../support/processes.js';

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
