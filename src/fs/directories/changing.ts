import { fresh } from '../../store/call.js';
import { TooLargeError } from '../../store/errors.js';
import { parentOf } from '../../store/keys.js';
import { moveKeys, type Move } from '../../store/move.js';
import { retryConflicts } from '../../store/retry.js';
import type { Call, Entry, KvStore } from '../../store/store.js';
import { remove } from '../../store/update.js';
import { readDirectory } from '../../tree/tree.js';
import { assertWanted, type FsCall } from '../call.js';
import { processOf } from '../callers/processes.js';
import { FsError } from '../errno.js';
import type { Files } from '../files/files.js';
import { LIMITS } from '../limits.js';
import type { Vacancies } from '../names/vacancies.js';
import type { View } from '../names/view.js';
import type { FilesystemOptions } from '../options.js';
import type { Waits } from '../waits.js';
import type { KeptDirectories } from './kept.js';

export interface DirectoryParts {
  store: KvStore;
  view: View;
  files: Files;
  directories: KeptDirectories;
  vacancies: Vacancies;
  waits: Waits;
  options: FilesystemOptions;
}

export async function makeDirectory(parts: DirectoryParts, dir: string): Promise<void> {
  const { files, directories, vacancies, options } = parts;
  if (options.mayHoldKeys?.(dir) === false)
    throw new FsError('EACCES', '--include or --exclude leaves this directory out');
  directories.assertRoom(dir);
  // `tar` and `git` unlink a file to put a directory in its place.
  await vacancies.carryOut(dir.slice(0, -1));
  directories.keep(dir);
  for (const one of [dir, parentOf(dir)]) files.mtimes.touchDirectory(one);
}

export async function removeDirectory(parts: DirectoryParts, dir: string, call: FsCall): Promise<void> {
  const { store, view, files, directories } = parts;
  await assertEmpty(parts, dir, call);
  const marker = await view.stored(dir, fresh(call), true);
  assertWanted(call.caller);
  await directories.keepThrough(parentOf(dir), call, async () => {
    if (marker) await remove(store, dir, marker, call);
    directories.drop(dir);
  });
  files.mtimes.touchDirectory(parentOf(dir));
}

/** Moves all keys below `from` to the empty directory `to`, and with them what the mount holds there. */
export async function renameDirectory(parts: DirectoryParts, from: string, to: string, call: FsCall): Promise<void> {
  const { store, files, directories, vacancies, waits } = parts;
  await assertEmpty(parts, to, call);
  await vacancies.settleBelow(from, call);
  const keys = await keysBelow(store, from, LIMITS.movedKeys, fresh(call));
  const renamed = (key: string): string => to + key.slice(from.length);
  let maySplit: boolean | undefined;

  /** Each key is in one of the two places at all times. */
  async function move(batch: string[], within: FsCall): Promise<void> {
    try {
      if (batch.length > LIMITS.keysPerMove) throw new TooLargeError('too many keys for one transaction');
      await files.inTurn(batch, within, () => moveBatch(parts, batch, renamed, from, within));
    } catch (error) {
      if (!(error instanceof TooLargeError) || batch.length === 1) throw error;
      if (!(maySplit ??= await isBetterThanCopying(store, keys, call))) throw tooBig();
      const size = batch.length > LIMITS.keysPerMove ? LIMITS.keysPerMove : Math.ceil(batch.length / 2);
      for (let start = 0; start < batch.length; start += size)
        await move(batch.slice(start, start + size), waits.call());
    }
  }

  assertWanted(call.caller);
  await directories.keepThrough(parentOf(from), call, async () => {
    await move(keys, call);
    const rest = files.below(from);
    await files.inTurn(rest, undefined, () => {
      for (const { key } of rest) if (key.startsWith(from) && files.get(key)) files.move(key, renamed(key));
    });
    directories.move(from, to);
  });
  files.numbers.moveDirectory(from, to);
  for (const dir of [from, to]) files.mtimes.touchDirectory(parentOf(dir));
}

function moveBatch(
  { store, files }: DirectoryParts,
  keys: string[],
  renamed: (key: string) => string,
  marker: string,
  call: Call,
): Promise<void> {
  return retryConflicts(async () => {
    const found = await Promise.all(
      keys.map(async (key): Promise<Move[]> => {
        // The only key that an empty directory can have is its marker.
        const [source, target] = await Promise.all([
          store.get(key, fresh(call)),
          key === marker ? store.get(renamed(key), fresh(call)) : undefined,
        ]);
        return source ? [{ from: key, source, to: renamed(key), target }] : [];
      }),
    );
    const moves = found.flat();
    const entries = await moveKeys(store, moves, call);
    moves.forEach(({ from, to, source }, index) => {
      files.get(from)?.rebase(source, entries[index] as Entry);
      files.move(from, to);
    });
  }, call);
}

/**
 * A `rename` in several steps is not atomic, which EXDEV would tell the caller. But `mv` would then only copy, and a copy
 * loses flags and the keys whose names cannot be created.
 */
async function isBetterThanCopying(store: KvStore, keys: string[], call: FsCall): Promise<boolean> {
  if ((processOf(call.caller.thread)?.name ?? 'mv') === 'mv') return true;
  for (let start = 0; start < keys.length; start += LIMITS.keysPerMove) {
    const entries = await Promise.all(keys.slice(start, start + LIMITS.keysPerMove).map((key) => store.get(key, call)));
    if (entries.some((entry) => entry?.flags !== undefined)) return true;
  }
  return false;
}

async function assertEmpty({ view, vacancies }: DirectoryParts, dir: string, call: Call): Promise<void> {
  await vacancies.settleBelow(dir, call);
  const children = await readDirectory(view, dir, fresh(call));
  if (children.length > 0) throw new FsError('ENOTEMPTY', 'the directory is not empty');
}

async function keysBelow(store: KvStore, dir: string, most: number, call: Call): Promise<string[]> {
  const keys: string[] = [];
  for (const name of (await store.list(dir, call)).names) {
    if (keys.length > most) break;
    if (!name.endsWith('/')) keys.push(dir + name);
    else for (const key of await keysBelow(store, dir + name, most - keys.length, call)) keys.push(key);
  }
  if (keys.length > most) throw tooBig();
  return keys;
}

/** On EXDEV, `mv` copies and deletes. */
function tooBig(): FsError {
  return new FsError('EXDEV', 'the directory is too big to move in one transaction');
}
