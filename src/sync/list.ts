import { appendFileSync, lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { systemCode } from '../base/errors.js';
import type { Folder } from '../tree/folder.js';
import { LIST_SUFFIX } from './layout.js';

/**
 * Beside each generation, `NAME.files` lists what kvfs put there, so that nothing else is ever deleted. It is written
 * first, and gets a final newline when the set is complete.
 */
export interface List {
  /** Missing if a crash has cut the list short. Such a generation was never published. */
  readonly own: ReadonlySet<string> | undefined;
  /** A file with a later mtime is someone else's work. `Infinity` for an incomplete set. */
  readonly completedAt: number;
}

export function beginList(generation: string, root: Folder): void {
  writeFileSync(generation + LIST_SUFFIX, JSON.stringify(pathsOf(root)), { flag: 'wx', mode: 0o600 });
}

export function completeList(generation: string): void {
  appendFileSync(generation + LIST_SUFFIX, '\n');
}

export function readList(generation: string): List {
  const text = readFileSync(generation + LIST_SUFFIX, 'utf8');
  const completedAt = text.endsWith('\n') ? lstatSync(generation + LIST_SUFFIX).mtimeMs : Infinity;
  try {
    return { own: new Set(JSON.parse(text) as string[]), completedAt };
  } catch {
    return { own: undefined, completedAt };
  }
}

/** The paths in a generation, if it is complete and none of its files has been changed or removed. */
export function intactPaths(generation: string): string[] | undefined {
  const { own, completedAt } = readList(generation);
  if (!own || completedAt === Infinity) return undefined;
  const files: string[] = [];
  for (const path of own) {
    try {
      const stats = lstatSync(`${generation}/${path}`);
      if (stats.isDirectory()) continue;
      if (!stats.isFile() || stats.mtimeMs > completedAt) return undefined;
      files.push(path);
    } catch (error) {
      // Such a key was left out.
      if (systemCode(error) !== 'ENAMETOOLONG') return undefined;
    }
  }
  return files;
}

function pathsOf({ files, folders }: Folder, dir = '', paths: string[] = []): string[] {
  for (const name of files.keys()) paths.push(dir + name);
  for (const [name, below] of folders) {
    paths.push(dir + name);
    pathsOf(below, `${dir}${name}/`, paths);
  }
  return paths;
}
