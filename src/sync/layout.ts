import { randomBytes } from 'node:crypto';
import { lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { join, parse } from 'node:path';

// The names that kvfs uses in a synced directory. No key gets a name that starts with `..kvfs-`.

/** The kubelet's name for it, which reloaders such as Viper's watch for. */
export const CURRENT = '..data';
/** The link that is about to become `CURRENT`. */
export const NEXT = '..kvfs-next';
export const STATUS_SOCKET = '..kvfs-status';
export const LOCK_PREFIX = '..kvfs-lock-';
/** A generation is one complete set of files, in a directory of its own. */
export const GENERATION = /^\.\.kvfs-[0-9a-f]{12}$/;
export const LIST_SUFFIX = '.files';
export const SOURCE_SUFFIX = '.source';

export function randomName(prefix = '..kvfs-'): string {
  return prefix + randomBytes(6).toString('hex');
}

/** Where a symlink points: `''` for anything else, and `undefined` if nothing is there. */
export function targetOf(path: string): string | undefined {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats && (stats.isSymbolicLink() ? readlinkSync(path) : '');
}

/** The path of the generation that readers get, if kvfs has published one. */
export function liveGeneration(directory: string): string | undefined {
  const name = targetOf(join(directory, CURRENT));
  return name !== undefined && GENERATION.test(name) ? join(directory, name) : undefined;
}

/** The paths of the generations that have left a list or a source. An earlier release leaves a source behind. */
export function generationsIn(directory: string): Set<string> {
  const records = readdirSync(directory)
    .map((name) => parse(name))
    .filter(({ name, ext }) => GENERATION.test(name) && [LIST_SUFFIX, SOURCE_SUFFIX].includes(ext));
  return new Set(records.map(({ name }) => join(directory, name)));
}
