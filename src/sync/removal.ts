import { lstatSync, readdirSync, rmdirSync, rmSync, unlinkSync } from 'node:fs';
import { LIST_SUFFIX, SOURCE_SUFFIX } from './layout.js';
import { readList } from './list.js';
import { takingTurns } from './turns.js';

/** Removes what kvfs made. False if other files, or files that were changed since, are left there. */
export async function removeGeneration(path: string): Promise<boolean> {
  rmSync(path + SOURCE_SUFFIX, { recursive: true, force: true });
  const isGone = await emptyGeneration(path, () => false);
  rmSync(path + LIST_SUFFIX);
  return isGone;
}

/** Removes what kvfs made, except for the directories that `isKept` names. True if nothing is left. */
export async function emptyGeneration(path: string, isKept: (dir: string) => boolean): Promise<boolean> {
  const { own, completedAt } = readList(path);
  const turn = takingTurns();

  // Going by what is there, and not by the list, never follows a symlink that someone has planted.
  async function empty(dir: string): Promise<boolean> {
    let isEmpty = true;
    for (const item of readdirSync(`${path}/${dir}`, { withFileTypes: true })) {
      const name = dir + item.name;
      if (!(own?.has(name) ?? completedAt === Infinity) || isKept(name)) isEmpty = false;
      else if (item.isDirectory()) isEmpty = (await empty(`${name}/`)) && isEmpty;
      else if (item.isFile() && lstatSync(`${path}/${name}`).mtimeMs <= completedAt) unlinkSync(`${path}/${name}`);
      else isEmpty = false;
      const pause = turn();
      if (pause) await pause;
    }
    if (isEmpty) rmdirSync(`${path}/${dir}`);
    return isEmpty;
  }

  return !lstatSync(path, { throwIfNoEntry: false })?.isDirectory() || empty('');
}
