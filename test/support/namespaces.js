import { chmodSync, chownSync, mkdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './fixtures.js';
import { ROOT, shellWord } from './processes.js';

export const IS_ROOT = process.getuid() === 0;

/** A command that runs in a mount namespace of its own, after the shell commands in `prepare`. */
export function inSandbox(prepare, command, propagation = 'private') {
  const unshare = ['unshare', IS_ROOT ? '-m' : '-rm', '--propagation', propagation];
  return [...unshare, 'sh', '-ec', `${prepare}\nexec "$@"`, 'sandbox', ...command];
}

export const asUser = (uid, command, gid = uid) => [
  ...['setpriv', `--reuid=${uid}`, `--regid=${gid}`, '--clear-groups', '--inh-caps=-all'],
  ...command,
];

/** A directory of `uid` that everyone can enter. */
export function directoryOf(uid) {
  const dir = tempDir();
  chmodSync(dir, 0o755);
  chownSync(dir, uid, uid);
  return dir;
}

/**
 * Shell commands for a sandbox in which any user can run kvfs and open /dev/fuse, as on a usual system. The checkout
 * and Node may lie in a private home directory, so they are shown elsewhere. Gives them with the command for kvfs.
 */
export function forAnyUser() {
  const dir = directoryOf(0);
  for (const name of ['kvfs', 'dev']) mkdirSync(join(dir, name));
  const prepare = `cd ${shellWord(dir)}
    mount --bind ${shellWord(ROOT)} kvfs
    mount -t tmpfs -o mode=755 none dev; touch dev/node; mount --bind ${shellWord(realpathSync(process.execPath))} dev/node
    mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse`;
  return { prepare, kvfs: [join(dir, 'dev/node'), join(dir, 'kvfs/bin/kvfs.js')] };
}
