import { linkSync, lstatSync, readFileSync, renameSync, type Stats } from 'node:fs';
import { describeError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { File, Folder } from '../tree/folder.js';
import { changedPaths, sameFile } from '../tree/snapshot.js';
import { LIST_SUFFIX } from './layout.js';
import { beginList, completeList } from './list.js';
import { hasPermissions, makeDirectory, writeFile, type Permissions } from './permissions.js';
import { takingTurns } from './turns.js';
import { hasStamp, isUntouched, type Stamp, type Written } from './written.js';

/** One complete set of files that this run has written. */
export interface Generation {
  readonly path: string;
  readonly root: Folder;
  readonly written: Written;
}

/** What is left of an old generation: directories that equal those of the live one, by their relative path. */
export interface Spare {
  readonly path: string;
  readonly folders: ReadonlyMap<string, Written>;
}

export interface Materials {
  /** The live generation. Of one from an earlier run, only the path is known. */
  live: (Partial<Generation> & { path: string }) | undefined;
  spare: Spare | undefined;
  permissions: Permissions;
  log: Log;
}

/**
 * Writes only the values that the volume lacks. A hard link keeps an unchanged file's mtime, and takes no room.
 * `unflushed` is what a power cut could still lose.
 */
export async function writeGeneration(
  path: string,
  root: Folder,
  { live, spare, permissions, log }: Materials,
): Promise<{ generation: Generation; unflushed: string[] }> {
  const unflushed = [path + LIST_SUFFIX];
  const turn = takingTurns();
  const tooLong = (name: string, error: unknown): undefined => {
    if (systemCode(error) !== 'ENAMETOOLONG') throw error;
    log.warn('left out a key', { path: name, cause: describeError(error) });
  };

  const permissionsOf = ({ isUnwritable }: File): Permissions =>
    isUnwritable ? { ...permissions, perm: permissions.perm & 0o555 } : permissions;

  function linked(file: string): boolean {
    return succeeds(() => linkSync(`${live?.path}/${file}`, `${path}/${file}`));
  }

  /** Takes over a file of an earlier run, which may not have flushed it. */
  function inherit(file: string, entry: File, directory: Stats): Stamp | undefined {
    const { value } = entry;
    try {
      const old = `${live?.path}/${file}`;
      const stats = lstatSync(old);
      const fits =
        stats.isFile() && stats.size === value.length && hasPermissions(stats, directory, permissionsOf(entry));
      return fits && readFileSync(old).equals(value) && linked(file) ? { mtimeMs: stats.mtimeMs } : undefined;
    } catch {
      return undefined;
    }
  }

  function create(file: string, entry: File, directory: Stats): Stamp {
    const inherited = live && !live.written ? inherit(file, entry, directory) : undefined;
    const stamp = inherited ?? { mtimeMs: writeFile(`${path}/${file}`, entry.value, permissionsOf(entry)) };
    unflushed.push(`${path}/${file}`);
    return stamp;
  }

  /** Only a directory that needs no change is moved, so whoever still has it open never sees two sets mixed. */
  function move(dir: string, folder: Folder, before: Folder | undefined): Written | undefined {
    const [twin, from] = [spare?.folders.get(dir), `${spare?.path}/${dir}`];
    if (!twin || changedPaths(before, folder, `${dir}/`).length > 0 || !isUntouched(from, twin)) return undefined;
    return succeeds(() => renameSync(from, `${path}/${dir}`)) ? twin : undefined;
  }

  async function fill(dir: string, folder: Folder, before?: Folder, stamps?: Written): Promise<Written> {
    const directory = makeDirectory(`${path}/${dir}`, permissions);
    unflushed.push(`${path}/${dir}`);
    const [files, folders] = [new Map<string, Stamp>(), new Map<string, Written>()];
    for (const [name, entry] of folder.files) {
      const [file, stamp] = [dir + name, stamps?.files.get(name)];
      const isKept = stamp && sameFile(before?.files.get(name), entry) && hasStamp(`${live?.path}/${file}`, stamp);
      try {
        files.set(name, isKept && linked(file) ? stamp : create(file, entry, directory));
      } catch (error) {
        tooLong(file, error);
      }
      const pause = turn();
      if (pause) await pause;
    }
    let count = files.size;
    for (const [name, below] of folder.folders) {
      const old = before?.folders.get(name);
      const moved = move(dir + name, below, old);
      if (moved) await turn(moved.count);
      const written =
        moved ??
        (await fill(`${dir}${name}/`, below, old, stamps?.folders.get(name)).catch((error: unknown) =>
          tooLong(dir + name, error),
        ));
      if (written) folders.set(name, written);
      count += written?.count ?? 0;
    }
    return { files, folders, count, mtimeMs: lstatSync(`${path}/${dir}`).mtimeMs };
  }

  beginList(path, root);
  const written = await fill('', root, live?.root, live?.written);
  completeList(path);
  return { generation: { path, root, written }, unflushed };
}

function succeeds(shortcut: () => void): boolean {
  try {
    shortcut();
    return true;
  } catch {
    return false;
  }
}
