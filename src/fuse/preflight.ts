import { accessSync, closeSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { access, mkdir, opendir, stat } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { describeError, KvfsError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { probeMount } from './probe.js';
import { unmountPath } from './unmount.js';

// The kernel and its helpers give terse complaints, so all that can be checked is checked first.

export const DEVICE = '/dev/fuse';
const CAP_SYS_ADMIN = 21n;

/** Throws unless this user can mount with FUSE here. */
export function checkFuse(shared: boolean): void {
  try {
    closeSync(openSync(DEVICE, 'r+'));
  } catch (error) {
    const remedy =
      systemCode(error) === 'EACCES'
        ? 'Ask an administrator to run "chmod 666 /dev/fuse"'
        : 'Run "modprobe fuse", or give the container that device';
    throw new KvfsError(
      `cannot open ${DEVICE} (${describeError(error)}). ${remedy}, or use "kvfs sync", which needs no FUSE.`,
    );
  }
  if (process.geteuid?.() === 0) return;
  if (
    !['/usr/local/bin', ...(process.env.PATH ?? '').split(delimiter)].some((dir) =>
      ['fusermount3', 'fusermount'].some((name) => isExecutable(join(dir, name))),
    )
  ) {
    throw new KvfsError('fusermount is not installed, and only root can mount without it. Install the fuse3 package.');
  }
  if (
    shared &&
    !(existsSync('/etc/fuse.conf') && /^\s*user_allow_other\s*$/m.test(readFileSync('/etc/fuse.conf', 'utf8')))
  ) {
    throw new KvfsError(
      '--allow-other and --allow-root are for root only here. Add the line "user_allow_other" to /etc/fuse.conf.',
    );
  }
}

/**
 * What this process lacks to mount, and the fix. It explains a failure and predicts none, since `fusermount3` may be a
 * wrapper that has a privileged helper mount.
 */
export function missingPrivilege(): string | undefined {
  const status = readFileSync('/proc/self/status', 'utf8');
  // `mount` and the setuid `fusermount3` get no capability that the bounding set lacks.
  const bounds = BigInt(`0x${/^CapBnd:\s*(\w+)/m.exec(status)?.[1] ?? 'ffffffff'}`);
  if (!((bounds >> CAP_SYS_ADMIN) & 1n))
    return 'this process lacks CAP_SYS_ADMIN. Give it to the container, as with "docker run --cap-add SYS_ADMIN"';
  if (process.geteuid?.() !== 0 && /^NoNewPrivs:\s*1/m.test(status))
    return 'no_new_privs keeps fusermount from becoming root. Turn NoNewPrivileges off, or allowPrivilegeEscalation on';
  return undefined;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** Clears what a killed kvfs left at `path`. A mount that still has a server is never touched. */
export async function clearDeadMounts(path: string, log: Log): Promise<void> {
  for (let probe = await probeMount(path); probe.state !== 'unmounted'; probe = await probeMount(path)) {
    if (probe.state !== 'dead') {
      throw new KvfsError(
        `cannot mount at ${quote(path)}: another kvfs is mounted there. Run "kvfs unmount" on it first.`,
      );
    }
    await unmountPath(path, true);
    log.warn('cleared a dead mount', { path });
  }
}

/** Root makes one that nobody else can enter, so that programs get an error, and no empty tree, while nothing is mounted. */
export async function makeMountPoint(path: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await mkdir(path, process.geteuid?.() === 0 ? 0 : 0o700);
  } catch (error) {
    if (systemCode(error) !== 'EEXIST')
      throw new KvfsError(`cannot create ${quote(path)} (${describeError(error)}). Choose another mount point.`);
  }
}

export async function checkMountPoint(path: string): Promise<void> {
  const refuse = (cause: string): KvfsError => new KvfsError(`cannot mount at ${quote(path)}: ${cause}.`);
  try {
    const [own, parent] = [await stat(path), await stat(dirname(path))];
    if (!own.isDirectory()) throw refuse('it is not a directory. Choose an empty directory');
    if (own.dev !== parent.dev) throw refuse('another filesystem is mounted there. Choose an empty directory below it');
    const directory = await opendir(path);
    const first = await directory.read().finally(() => directory.close());
    if (first) throw refuse('it is not empty, and its files would be hidden. Choose an empty directory');
    if (process.geteuid?.() !== 0) await access(path, constants.W_OK);
  } catch (error) {
    if (error instanceof KvfsError) throw error;
    throw refuse(
      systemCode(error) === 'ENOENT'
        ? 'it does not exist. Create it, or pass --mkdir'
        : `${describeError(error)}. Choose a directory that you own`,
    );
  }
}
