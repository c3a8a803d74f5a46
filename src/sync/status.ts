import { realpathSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { systemCode } from '../base/errors.js';
import { liveGeneration, STATUS_SOCKET } from './layout.js';
import { shareSocket, type Permissions } from './permissions.js';
import { connectIn, listenIn } from './sockets.js';
import { readSource } from './source.js';

export type SyncProbe =
  | { state: 'serving'; status: Record<string, unknown> }
  /** `hung`: its process does not answer. `closed`: this user may not ask. */
  | { state: 'stopped' | 'hung' | 'closed'; lastSyncAt?: string };

const PATIENCE = 4000;

/** Answers `kvfs status`, for the holder of the lock. A file would have to be rewritten, and so wake watchers. */
export async function serveStatus(
  directory: string,
  permissions: Permissions,
  describe: () => object,
): Promise<() => void> {
  const path = join(directory, STATUS_SOCKET);
  rmSync(path, { force: true });
  const close = await listenIn(directory, STATUS_SOCKET, (socket) =>
    socket.end(JSON.stringify(describe()), () => socket.destroy()),
  );
  try {
    shareSocket(path, permissions);
  } catch (error) {
    close();
    throw error;
  }
  return close;
}

/** The innermost synced directory at or above a path, by its name or by where its symlinks lead. */
export function syncedDirectoryHolding(path: string): string | undefined {
  const steps = (from: string): string[] => (from === '/' ? [from] : [from, ...steps(dirname(from))]);
  const named = steps(resolve(path));
  const real = named.reduce<string | undefined>(
    (found, step) => found ?? orNothing(() => realpathSync(step)),
    undefined,
  );
  return [...steps(real ?? '/'), ...named].find((step) => orNothing(() => liveGeneration(step)) !== undefined);
}

export async function probeSync(directory: string): Promise<SyncProbe> {
  let state: SyncProbe['state'] = 'stopped';
  try {
    const socket = await connectIn(directory, STATUS_SOCKET);
    socket?.setTimeout(PATIENCE, () => socket.destroy());
    if (socket) return { state: 'serving', status: (await json(socket)) as Record<string, unknown> };
  } catch (error) {
    state = systemCode(error) === 'EACCES' ? 'closed' : 'hung';
  }
  const live = liveGeneration(directory);
  const mark = live === undefined ? undefined : readSource(live);
  return { state, lastSyncAt: mark && new Date(mark.confirmedAt).toISOString() };
}

function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
