import { readFileSync } from 'node:fs';
import { KiB, MiB } from '../base/units.js';

/** The bytes of the longest `NAME=VALUE` that Linux takes: 32 pages, less the NUL. Larger pages are not counted on. */
export const LONGEST_VARIABLE = 128 * KiB - 1;

const POINTER = 8;
/** For the program's path, and the interpreter of a script, which the kernel adds. */
const SPARE = 8 * KiB;

/** What an argument or a variable takes of `roomForStrings`. */
export function costOf(text: string): number {
  return Buffer.byteLength(text) + 1 + POINTER;
}

/** Linux gives arguments and variables together a quarter of the stack's limit, within bounds. */
export function roomForStrings(): number {
  return Math.max(128 * KiB, Math.min(6 * MiB, stackLimit() / 4)) - SPARE;
}

function stackLimit(): number {
  try {
    return Number(/^Max stack size +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return 8 * MiB;
  }
}
