import { createHash } from 'node:crypto';
import { lstatSync, lutimesSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { SOURCE_SUFFIX } from './layout.js';

// The empty directory `GENERATION.source/HASH` says where a set came from, and its mtime when the set was last known to
// be current. Setting an mtime cannot be torn and needs no room, and one level down it wakes no watcher of the files.

/** In the place of a hash: the set holds secrets that are revoked at the end of the run. */
export const LEASED = 'leased';

export interface Mark {
  source: string;
  confirmedAt: number;
}

/** `settings` is all that decides which files a set has. */
export function sourceOf(settings: unknown): string {
  return createHash('sha256').update(JSON.stringify(settings)).digest('hex').slice(0, 32);
}

/** Gives the directory to flush. */
export function markSource(generation: string, { source, confirmedAt }: Mark): string {
  mkdirSync(generation + SOURCE_SUFFIX);
  mkdirSync(join(generation + SOURCE_SUFFIX, source));
  markConfirmed(generation, source, confirmedAt);
  return generation + SOURCE_SUFFIX;
}

export function markConfirmed(generation: string, source: string, time: number): void {
  lutimesSync(join(generation + SOURCE_SUFFIX, source), time / 1000, time / 1000);
}

/** Gives `undefined` for a set of an earlier release. */
export function readSource(generation: string): Mark | undefined {
  try {
    const [source] = readdirSync(generation + SOURCE_SUFFIX);
    if (source === undefined) return undefined;
    return { source, confirmedAt: Math.round(lstatSync(join(generation + SOURCE_SUFFIX, source)).mtimeMs) };
  } catch {
    return undefined;
  }
}
