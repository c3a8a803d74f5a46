import type { Entry } from '../store/store.js';
import type { Folder } from './folder.js';

const EMPTY: Folder = { version: undefined, files: new Map(), folders: new Map() };

/** Puts read-only files into a folder, by their paths. `hides` hears of each name whose place they take. */
export function withFiles(
  root: Folder | undefined,
  files: ReadonlyMap<string, Entry>,
  hides: (path: string) => void,
): Folder {
  function add(folder: Folder, dir: string, [name = '', ...rest]: string[], entry: Entry): Folder {
    const next = { version: undefined, files: new Map(folder.files), folders: new Map(folder.folders) };
    if (next.files.delete(name) || (rest.length === 0 && next.folders.delete(name))) hides(dir + name);
    if (rest.length === 0) next.files.set(name, { ...entry, key: dir + name, isUnwritable: true });
    else next.folders.set(name, add(folder.folders.get(name) ?? EMPTY, `${dir}${name}/`, rest, entry));
    return next;
  }
  return [...files].reduce((folder, [path, entry]) => add(folder, '', path.split('/'), entry), root ?? EMPTY);
}
