import { readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mount, tempDir } from '../support/fixtures.js';
import { isMounted, KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox, IS_ROOT } from '../support/namespaces.js';
import { run } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('after a refused save, status and unmount say so, and the copy stays until --force', async () => {
  const mounted = await (await vault.engine({ db: { password: 'old' } })).mount();
  // The shell ignores the error at close.
  await mounted.sh(`echo '{"password": hunter2' > db`);
  await mounted.trySh('ln -s db later-error');
  const [status, unmount] = [await kvfs(['status', mounted.dir]), await kvfs(['unmount', mounted.dir])];
  expect(status).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/is ready, but 1 save failed \("db": .*JSON.*\.kvfs\/unsaved/),
  });
  expect(unmount).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/still mounted, because 1 save failed.*\.kvfs\/unsaved.*--force/),
  });
  expect(status.stdout + unmount.stderr).not.toContain('hunter2');
  expect(await mounted.sh('cat .kvfs/unsaved/*')).toBe('{"password": hunter2\n');
  expect(await kvfs(['umount', '--force', mounted.dir])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('copies are gone'),
  });
  expect(isMounted(mounted.dir)).toBe(false);
});

test('--lazy unmounts after a refused save, and exits 1', async () => {
  const mounted = await mount(['--backend', 'memory', '--max-value-size', '4']);
  await mounted.trySh('{ printf too; printf long; } > new');
  expect(readdirSync(mounted.path('.kvfs/unsaved'))).toHaveLength(1);
  const { code, stderr } = await kvfs(['unmount', '--lazy', mounted.dir]);
  expect([code, stderr, isMounted(mounted.dir)]).toEqual([1, expect.stringContaining('1 save failed'), false]);
});

test('status finds the mount that holds a path, even a dead one, and unmount names it', async () => {
  const mounted = await mount(['--backend', 'memory']);
  const link = join(tempDir(), 'link');
  symlinkSync(mounted.path('app'), link);
  expect(await kvfs(['status', '.'], { cwd: mounted.path('app/db') })).toMatchObject({
    code: 0,
    stdout: `"${mounted.dir}" is ready (ok)\n`,
  });
  expect(await kvfs(['unmount', link])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`inside a mount. To unmount all of it, name "${mounted.dir}"`),
  });
  await mounted.stop('SIGKILL');
  const { code, stdout } = await kvfs(['status', '--json', join(link, 'db/host')]);
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { path: mounted.dir, health: { state: 'dead' } }]);
});

test.runIf(IS_ROOT)(
  'status without a path lists the mounts that findmnt does, and fails if there are none',
  async () => {
    const script = `
    "$@" status || echo "exit $?"
    "$@" mount --daemon --backend memory "$A" & "$@" mount --daemon --backend memory --prefix app "$B"; wait
    trap 'umount "$A" "$B"' EXIT
    "$@" status | sort; findmnt -rnt fuse.kvfs -o TARGET,SOURCE | sort`;
    // The mounts of other tests are taken out of this namespace.
    const prepare = `findmnt -rnt fuse.kvfs -o TARGET | while read -r dir; do umount -icl "$(printf %b "$dir")" || :; done`;
    const [program, ...args] = inSandbox(prepare, ['bash', '-eo', 'pipefail', '-c', script, 'bash', ...KVFS]);
    const [A, B] = [tempDir(), tempDir()].sort();
    expect(await run(program, args, { env: { A, B } })).toMatchObject({
      code: 0,
      stdout: `no kvfs is mounted\nexit 1\n"${A}" (memory) is ready (ok)\n"${B}" (memory:app) is ready (ok)\n${A} memory\n${B} memory:app\n`,
    });
  },
);
