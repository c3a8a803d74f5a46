import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, statSync, unlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, KvfsError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { LOCK_PREFIX, randomName } from './layout.js';
import { connectIn, listenIn } from './sockets.js';

export interface Lock {
  /** False once someone has removed it. */
  isHeld(): boolean;
  release(): void;
}

/** A process that was killed takes a moment to end, and two that start together both step back. Pauses are in ms. */
const TRIES = { count: 6, longestPause: 200 };

/**
 * A listening socket is a lock that the kernel takes from a process that dies, and leaves with one that is only stopped.
 * Each contender first listens under a name of its own and then looks for others, so of two at least one sees the other.
 */
export async function lockDirectory(directory: string, log: Log): Promise<Lock> {
  for (let tries = 1; ; tries++) {
    const lock = await tryLock(directory, log);
    if (lock) return lock;
    if (tries === TRIES.count) throw new KvfsError('another kvfs sync is using it');
    await sleep(Math.random() * TRIES.longestPause);
  }
}

async function tryLock(directory: string, log: Log): Promise<Lock | undefined> {
  const name = randomName(LOCK_PREFIX);
  if (await hasRival(directory, name)) return undefined;
  const releaseLocal = await lockInNamespace(directory);
  if (!releaseLocal) return undefined;
  const close = await listenIn(directory, name, (socket) => socket.destroy()).catch((error: unknown) => {
    // The first write reports a directory that takes no file at all.
    if (!['EACCES', 'EROFS', 'ENOSPC'].includes(systemCode(error) ?? ''))
      log.warn('the directory cannot hold a socket, so a sync in another container would go unnoticed', {
        cause: describeError(error),
      });
  });
  if (!close) return { isHeld: () => true, release: releaseLocal };
  const lock = {
    isHeld: () => existsSync(join(directory, name)),
    release() {
      close();
      releaseLocal();
    },
  };
  try {
    // A sync of any user must be able to tell whether this one lives.
    chmodSync(join(directory, name), 0o666);
    if (!(await hasRival(directory, name))) return lock;
  } catch {
    // A rival has taken it for a dead one, between the bind and the listen.
  }
  lock.release();
  return undefined;
}

/** Earlier releases know only this lock, which reaches as far as the network namespace. */
async function lockInNamespace(directory: string): Promise<(() => void) | undefined> {
  const { dev, ino } = statSync(directory);
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(`\0kvfs-sync-${dev}-${ino}`).unref(), 'listening');
    return () => void server.close();
  } catch (error) {
    if (systemCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

/** Removes the sockets of the dead on its way. */
async function hasRival(directory: string, own: string): Promise<boolean> {
  for (const item of readdirSync(directory, { withFileTypes: true })) {
    if (!item.isSocket() || !item.name.startsWith(LOCK_PREFIX) || item.name === own) continue;
    const isAlive = await connectIn(directory, item.name).then(
      (socket) => socket?.destroy() !== undefined,
      () => true,
    );
    if (isAlive) return true;
    try {
      unlinkSync(join(directory, item.name));
    } catch {
      // It locks nothing.
    }
  }
  return false;
}
