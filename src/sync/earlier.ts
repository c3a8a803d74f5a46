import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { File, Folder } from '../tree/folder.js';
import { segmentOf } from '../tree/names.js';
import { readList } from './list.js';

/** Describes the files that an earlier run wrote and nobody has changed. A value is read only when it is wanted. */
export function readEarlier(generation: string): Folder {
  const { own, completedAt } = readList(generation);

  function read(relative: string, dir: string): Folder {
    const [files, folders] = [new Map<string, File>(), new Map<string, Folder>()];
    for (const item of readdirSync(join(generation, relative), { withFileTypes: true })) {
      const name = join(relative, item.name);
      const segment = segmentOf(item.name, dir === '');
      // Only a listing leads back from a shortened name.
      if (!own?.has(name) || segment === undefined || segment === 'long') continue;
      const [key, path] = [dir + segment.text, join(generation, name)];
      if (item.isDirectory()) folders.set(item.name, read(name, `${key}/`));
      else if (item.isFile() && lstatSync(path).mtimeMs <= completedAt)
        files.set(item.name, {
          key,
          version: '',
          get value() {
            return readFileSync(path);
          },
        });
    }
    return { version: undefined, files, folders };
  }
  return read('', '');
}
