import {
  appendFileSync,
  chmodSync,
  closeSync,
  fchmodSync,
  fchownSync,
  lchownSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { describeError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Folder } from '../tree/folder.js';
import { sameFile } from '../tree/snapshot.js';

/**
 * A generation is one complete set of files in a directory of its own. Beside it, `NAME.files` lists what kvfs put there,
 * so that nothing else is ever deleted. The list is written first, and gets a final newline when the set is complete.
 */
export interface Generation {
  readonly path: string;
  readonly root: Folder;
  readonly completedAt: number;
}

export interface Permissions {
  perm: number;
  uid?: number;
  gid?: number;
}

export const LIST_SUFFIX = '.files';
/** Synchronous calls are many times faster here. Other work gets a turn after this many. */
const TURN = 512;

export async function writeGeneration(
  path: string,
  root: Folder,
  previous: Generation | undefined,
  permissions: Permissions,
  log: Log,
): Promise<Generation> {
  let calls = 0;
  const tooLong = (name: string, error: unknown): void => {
    if (systemCode(error) !== 'ENAMETOOLONG') throw error;
    log.warn('left out a key', { path: name, cause: describeError(error) });
  };

  async function fill(relative: string, folder: Folder, before: Folder | undefined): Promise<void> {
    makeDirectory(join(path, relative), permissions);
    for (const [name, entry] of folder.files) {
      const file = join(relative, name);
      try {
        const isLinked = previous && sameFile(before?.files.get(name), entry) && linkUnchanged(previous, file, path);
        if (!isLinked) writeFile(join(path, file), entry.value, permissions);
      } catch (error) {
        tooLong(file, error);
      }
      if (++calls % TURN === 0) await yieldToOthers();
    }
    for (const [name, below] of folder.folders) {
      await fill(join(relative, name), below, before?.folders.get(name)).catch((error: unknown) =>
        tooLong(join(relative, name), error),
      );
    }
  }

  writeFileSync(path + LIST_SUFFIX, JSON.stringify(pathsOf(root, '')), { flag: 'wx', mode: 0o600 });
  await fill('', root, previous?.root);
  appendFileSync(path + LIST_SUFFIX, '\n');
  return { path, root, completedAt: lstatSync(path + LIST_SUFFIX).mtimeMs };
}

/** The paths that kvfs put in a generation, and when it had written the last. */
export function readList(path: string): { own: Set<string>; completedAt: number } {
  const list = readFileSync(path + LIST_SUFFIX, 'utf8');
  const completedAt = list.endsWith('\n') ? lstatSync(path + LIST_SUFFIX).mtimeMs : Infinity;
  // A crash while the list was being written leaves it cut short, and no generation.
  const exists = lstatSync(path, { throwIfNoEntry: false })?.isDirectory();
  return { own: new Set(exists ? (JSON.parse(list) as string[]) : []), completedAt };
}

/** Removes what kvfs made. False if other files, or files that were changed since, are left there. */
export async function removeGeneration(path: string): Promise<boolean> {
  const { own, completedAt } = readList(path);
  let calls = 0;

  // Going by what is there, and not by the list, never follows a symlink that someone has planted.
  async function empty(relative: string): Promise<boolean> {
    let isEmpty = true;
    for (const item of readdirSync(join(path, relative), { withFileTypes: true })) {
      const name = join(relative, item.name);
      if (!own.has(name)) isEmpty = false;
      else if (item.isDirectory()) isEmpty = (await empty(name)) && isEmpty;
      else if (item.isFile() && lstatSync(join(path, name)).mtimeMs <= completedAt) unlinkSync(join(path, name));
      else isEmpty = false;
      if (++calls % TURN === 0) await yieldToOthers();
    }
    if (isEmpty) rmdirSync(join(path, relative));
    return isEmpty;
  }

  const exists = lstatSync(path, { throwIfNoEntry: false })?.isDirectory();
  const isGone = !exists || (await empty(''));
  rmSync(path + LIST_SUFFIX);
  return isGone;
}

function pathsOf({ files, folders }: Folder, dir: string): string[] {
  return [
    ...[...files.keys()].map((name) => dir + name),
    ...[...folders].flatMap(([name, below]) => [dir + name, ...pathsOf(below, `${dir}${name}/`)]),
  ];
}

/** A hard link keeps an unchanged file's mtime, and takes no memory on a tmpfs. */
function linkUnchanged(previous: Generation, file: string, into: string): boolean {
  try {
    const stats = lstatSync(join(previous.path, file));
    if (!stats.isFile() || stats.mtimeMs > previous.completedAt) return false;
    linkSync(join(previous.path, file), join(into, file));
    return true;
  } catch {
    return false;
  }
}

function writeFile(path: string, value: Buffer, { perm, uid = -1, gid = -1 }: Permissions): void {
  const file = openSync(path, 'wx', 0o600);
  try {
    writeFileSync(file, value);
    if (uid !== -1 || gid !== -1) fchownSync(file, uid, gid);
    fchmodSync(file, perm);
  } finally {
    closeSync(file);
  }
}

function makeDirectory(path: string, { perm, uid = -1, gid = -1 }: Permissions): void {
  mkdirSync(path, 0o700);
  if (uid !== -1 || gid !== -1) lchownSync(path, uid, gid);
  // A Kubernetes volume with an fsGroup hands its group down through the setgid bit.
  chmodSync(path, (lstatSync(path).mode & 0o2000) | 0o700 | perm | ((perm & 0o444) >> 2));
}
