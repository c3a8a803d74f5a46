import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fstatSync, openSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { describeError, KvfsError, systemCode } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import type { DriverOptions } from '../driver.js';
import { FILESYSTEM_TYPE } from '../mount-table.js';
import { DEVICE } from '../preflight.js';
import { HELPER_ENV } from '../unmount.js';
import { createChannel } from './channel.js';

/** Major 10 and minor 229. */
const DEVICE_NUMBER = (10 << 8) | 229;

/** Checks a descriptor that someone else has mounted. */
export function inherit(fd: number): number {
  let isFuse = false;
  try {
    const stat = fstatSync(fd);
    isFuse = stat.isCharacterDevice() && stat.rdev === DEVICE_NUMBER;
  } catch {
    // It is not open.
  }
  if (isFuse) return fd;
  throw new KvfsError(`descriptor ${fd} is not open on ${DEVICE}. Whoever mounts must pass it on to kvfs.`);
}

/** Mounts at `path`, and gives the descriptor that its requests arrive on. */
export function mountDevice(
  path: string,
  { source, readOnly, noexec, allowOther, allowRoot }: DriverOptions,
): Promise<number> {
  const options = [
    ...(readOnly ? ['ro'] : []),
    ...(noexec ? ['noexec'] : []),
    ...(allowOther || allowRoot ? ['allow_other,default_permissions'] : []),
  ];
  return process.geteuid?.() === 0 ? mountAsRoot(path, source, options) : mountAsUser(path, source, options);
}

/** Node cannot call `mount(2)`, but `mount(8)` can be handed the descriptor. */
async function mountAsRoot(path: string, source: string, options: string[]): Promise<number> {
  const fd = openSync(DEVICE, 'r+');
  const own = ['fd=3', 'rootmode=40000', 'user_id=0', `group_id=${process.getegid?.() ?? 0}`, 'nosuid', 'nodev'];
  try {
    // `-i` keeps it from calling a helper, which would be kvfs again.
    await runHelper(
      ['mount'],
      ['-i', '-t', FILESYSTEM_TYPE, '-o', [...own, ...options].join(','), '--', source, path],
      fd,
    );
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** `fusermount3` is setuid. It opens the device, mounts it, and sends the descriptor back. */
async function mountAsUser(path: string, source: string, options: string[]): Promise<number> {
  const channel = await createChannel();
  try {
    const args = ['-o', [`fsname=${source}`, 'subtype=kvfs', ...options].join(','), '--', path];
    await runHelper(['fusermount3', 'fusermount'], args, channel.theirs);
    return channel.receive();
  } finally {
    channel.close();
  }
}

/** Runs the first of `programs` that is installed, with `fd` as its descriptor 3. */
async function runHelper([program = '', ...others]: string[], args: string[], fd: number): Promise<void> {
  const env = { ...HELPER_ENV, _FUSE_COMMFD: '3' };
  const helper = spawn(program, args, { cwd: '/', env, stdio: ['ignore', 'ignore', 'pipe', fd] });
  let code: unknown;
  let said: string;
  try {
    [[code], said] = await Promise.all([
      once(helper, 'exit') as Promise<unknown[]>,
      text(helper.stderr as NodeJS.ReadableStream),
    ]);
  } catch (error) {
    if (systemCode(error) === 'ENOENT' && others.length > 0) return runHelper(others, args, fd);
    throw new KvfsError(`cannot run ${program} (${describeError(error)}).`);
  }
  if (code !== 0) throw new KvfsError(`${program} says ${quote(said.trim().split('\n')[0] ?? '')}.`);
}
