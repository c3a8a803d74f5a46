import { lstatSync } from 'node:fs';

/** One file on the volume. Its hard links in later generations share this object. */
export interface Stamp {
  readonly mtimeMs: number;
}

/** One directory as kvfs left it, to tell later whether someone has changed it. */
export interface Written extends Stamp {
  readonly files: ReadonlyMap<string, Stamp>;
  readonly folders: ReadonlyMap<string, Written>;
  /** The files in it and below it. */
  readonly count: number;
}

export function hasStamp(path: string, { mtimeMs }: Stamp): boolean {
  try {
    return lstatSync(path).mtimeMs === mtimeMs;
  } catch {
    return false;
  }
}

/** Whether nothing in or below a directory has been added, removed or written to. */
export function isUntouched(path: string, written: Written): boolean {
  if (!hasStamp(path, written)) return false;
  for (const [name, stamp] of written.files) if (!hasStamp(`${path}/${name}`, stamp)) return false;
  for (const [name, below] of written.folders) if (!isUntouched(`${path}/${name}`, below)) return false;
  return true;
}

/** Whether two directories hold hard links to the same files, and nothing else. */
export function areTwins(a: Written, b: Written | undefined): boolean {
  if (a.files.size !== b?.files.size || a.folders.size !== b.folders.size) return false;
  for (const [name, stamp] of a.files) if (b.files.get(name) !== stamp) return false;
  for (const [name, below] of a.folders) if (!areTwins(below, b.folders.get(name))) return false;
  return true;
}

/** The directories below `old` that have a twin at the same path below `live`. */
export function twinsIn(
  old: Written,
  live: Written | undefined,
  dir = '',
  found = new Map<string, Written>(),
): Map<string, Written> {
  for (const [name, below] of old.folders) {
    if (areTwins(below, live?.folders.get(name))) found.set(dir + name, below);
    twinsIn(below, live?.folders.get(name), `${dir}${name}/`, found);
  }
  return found;
}
