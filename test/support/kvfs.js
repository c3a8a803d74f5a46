import { mkdtempSync, readFileSync, realpathSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT, run, sh, start, trySh, until } from './processes.js';

export const KVFS = [process.execPath, join(ROOT, 'bin/kvfs.js')];

export const startKvfs = (args, options) => start(KVFS[0], [KVFS[1], ...args], options);
export const kvfs = (args, options) => startKvfs(args, options).ended;

export function mountPoints() {
  return readFileSync('/proc/self/mounts', 'utf8')
    .split('\n')
    .map((line) => line.split(' ')[1]?.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8))));
}

export const isMounted = (dir) => mountPoints().includes(dir);

export const makeTempDir = (parent = tmpdir()) => realpathSync(mkdtempSync(join(parent, 'kvfs-test-')));

export async function removeTempDir(dir) {
  for (const path of mountPoints().filter((mounted) => `${mounted}/`.startsWith(`${dir}/`))) {
    await run('fusermount', ['-uz', path]);
  }
  await rm(dir, { recursive: true, force: true });
}

/** Mounts in a child process, since a synchronous call on the mount would deadlock the process that serves it. */
export async function mountAt(dir, args, { command = KVFS, ...options } = {}) {
  const mounter = start(command[0], [...command.slice(1), 'mount', dir, ...args], options);
  await until(() => /info mounted|"message":"mounted"/.test(mounter.stderr) || !mounter.isRunning());
  if (!mounter.isRunning()) throw new Error(`kvfs did not mount: ${(await mounter.ended).stderr}`);
  return Object.assign(mounter, {
    dir,
    path: (name) => `${dir}/${name}`,
    read: (name) => readFile(`${dir}/${name}`, 'utf8'),
    status: async () => JSON.parse(await readFile(join(dir, '.kvfs/status'), 'utf8')),
    sh: (script, env) => sh(script, dir, env),
    trySh: (script, env) => trySh(script, dir, env),
  });
}
