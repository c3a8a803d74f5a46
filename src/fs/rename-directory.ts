import { fresh } from '../store/call.js';
import { TooLargeError } from '../store/errors.js';
import { parentOf } from '../store/keys.js';
import { moveKeys, type Move } from '../store/move.js';
import { retryConflicts } from '../store/retry.js';
import type { Call, Entry, KvStore } from '../store/store.js';
import type { Context } from './context.js';
import { FsError } from './errno.js';
import { LIMITS } from './limits.js';

/** Moves all keys below `from` to the empty directory `to`, and with them what the mount holds there. */
export async function renameDirectory(
  { store, overlay, mtimes }: Context,
  from: string,
  to: string,
  call: Call,
): Promise<void> {
  const renamed = (key: string): string => to + key.slice(from.length);
  await retryConflicts(async () => {
    const keys = await keysBelow(store, from, LIMITS.movedKeys, fresh(call));
    const found = await Promise.all(
      keys.map(async (key): Promise<Move[]> => {
        // The only key that an empty directory can have is its marker.
        const [source, target] = await Promise.all([
          store.get(key, fresh(call)),
          key === from ? store.get(to, fresh(call)) : undefined,
        ]);
        return source ? [{ from: key, source, to: renamed(key), target }] : [];
      }),
    );
    const moves = found.flat();
    const entries = await moveKeys(store, moves, call).catch((error: unknown) => {
      throw error instanceof TooLargeError ? tooBig() : error;
    });
    moves.forEach(({ from: key, source }, index) => overlay.node(key)?.rebase(source, entries[index] as Entry));
  }, call);

  for (const node of overlay.nodesBelow(from)) overlay.move(node, renamed(node.key));
  for (const dir of [...overlay.dropDirectory(from).map(renamed), parentOf(from)]) overlay.keepDirectory(dir);
  for (const dir of [from, to]) mtimes.touchDirectory(parentOf(dir));
}

async function keysBelow(store: KvStore, dir: string, most: number, call: Call): Promise<string[]> {
  const { names } = await store.list(dir, call);
  if (names.length > most) throw tooBig();
  const keys: string[] = [];
  for (const name of names) {
    keys.push(...(name.endsWith('/') ? await keysBelow(store, dir + name, most - keys.length, call) : [dir + name]));
  }
  if (keys.length > most) throw tooBig();
  return keys;
}

/** On EXDEV, `mv` copies and deletes. */
function tooBig(): FsError {
  return new FsError('EXDEV', 'the directory is too big to move in one transaction');
}
