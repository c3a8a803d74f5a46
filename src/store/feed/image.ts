import { dirOf, nameIn } from '../keys.js';
import type { Entry, Image } from '../store.js';

let images = 0;

/** Arranges keys as an image. A directory that is as in `previous` is the same object, with the same version. */
export function imageOf(entries: Iterable<readonly [string, Entry]>, previous: Image | undefined, dir = ''): Image {
  const own = new Map<string, Entry>();
  const groups = new Map<string, (readonly [string, Entry])[]>();
  for (const pair of entries) {
    const name = nameIn(dir, pair[0]);
    if (!name.endsWith('/')) own.set(name, pair[1]);
    else if (groups.has(name)) groups.get(name)?.push(pair);
    else groups.set(name, [pair]);
  }
  const below = new Map(
    [...groups].map(([name, group]) => [name, imageOf(group, previous?.below.get(name), dir + name)]),
  );
  if (previous && isSame(own, previous.entries) && isSame(below, previous.below)) return previous;
  return { names: [...own.keys(), ...below.keys()].sort(), version: `image ${++images}`, entries: own, below };
}

/** The part of an image that shows `dir`, if any key lies there. */
export function directoryIn(image: Image, dir: string): Image | undefined {
  let found: Image | undefined = image;
  for (let at = ''; found && at !== dir;) {
    const name = nameIn(at, dir);
    found = found.below.get(name);
    at += name;
  }
  return found;
}

export function entryIn(image: Image, key: string): Entry | undefined {
  const dir = dirOf(key);
  return directoryIn(image, dir)?.entries.get(key.slice(dir.length));
}

function isSame<T>(a: ReadonlyMap<string, T>, b: ReadonlyMap<string, T>): boolean {
  if (a.size !== b.size) return false;
  for (const [name, item] of a) if (b.get(name) !== item) return false;
  return true;
}
