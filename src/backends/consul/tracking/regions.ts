import { KiB } from '../../../base/units.js';
import { dirOf } from '../../../store/keys.js';
import { isPlainKey } from '../pairs.js';

/**
 * A tree cut into parts that one request each can ask about. Consul gives the index of the last change below any
 * prefix of a name, so `dir-1` stands for `dir-1/` and `dir-10/` to `dir-19/` at once.
 */
export interface Regions {
  /** None begins with another. */
  readonly prefixes: readonly string[];
  /** Keys that no prefix covers, because they begin other keys that were cut apart. */
  readonly keys: readonly string[];
  /** The directories in which a new name may fall outside every prefix. */
  readonly dirs: readonly string[];
}

interface Part {
  prefix: string;
  keys: string[];
  weight: number;
}

/** Each prefix and directory costs a request. One cut may go past `usual`, since names decide how many parts it makes. */
const REQUESTS = { usual: 14, most: 40 };
const MOST_KEYS = 16;
/** A part that is lighter costs less to read than its pieces cost to ask about. */
const LIGHT = 256 * KiB;

/** Cuts the heaviest part again and again. It gives nothing if the keys allow no cut. */
export function regionsOf(weights: ReadonlyMap<string, { weight: number }>): Regions | undefined {
  const partOf = (prefix: string, keys: string[]): Part => ({
    prefix,
    keys,
    weight: keys.reduce((sum, key) => sum + (weights.get(key)?.weight ?? 0), 0),
  });
  const whole = partOf('', [...weights.keys()]);
  const open = [whole];
  const closed: Part[] = [];
  const keys: string[] = [];
  let dirs = new Set<string>();

  for (let part; (part = open.sort((a, b) => a.weight - b.weight).pop());) {
    const pieces = part.weight > LIGHT && part.keys.length > 1 ? cut(part.keys) : undefined;
    const moreDirs = new Set([...dirs, ...dirsBetween(part.prefix, pieces?.stem ?? part.prefix)]);
    const requests = open.length + closed.length + (pieces?.groups.size ?? 0) + moreDirs.size;
    // Without this cut, one change would read most of the tree.
    const isNeeded = part.weight > whole.weight / 2;
    const fits = requests <= (isNeeded ? REQUESTS.most : REQUESTS.usual) && keys.length < MOST_KEYS;
    if (!pieces || !fits || ![...pieces.groups.keys()].every(isPlainKey)) {
      closed.push(part);
      continue;
    }
    dirs = moreDirs;
    if (weights.has(pieces.stem)) keys.push(pieces.stem);
    for (const [prefix, group] of pieces.groups) open.push(partOf(prefix, group));
  }
  return closed[0] === whole ? undefined : { prefixes: closed.map(({ prefix }) => prefix), keys, dirs: [...dirs] };
}

/** Groups keys by the character after the `stem` that they all begin with. */
function cut(keys: readonly string[]): { stem: string; groups: Map<string, string[]> } {
  let stem = keys[0] as string;
  for (const key of keys) while (!key.startsWith(stem)) stem = stem.slice(0, -1);
  const groups = new Map<string, string[]>();
  for (const key of keys) {
    const prefix = key.slice(0, stem.length + 1);
    if (groups.has(prefix)) groups.get(prefix)?.push(key);
    else if (key !== stem) groups.set(prefix, [key]);
  }
  return { stem, groups };
}

/** The directory of `stem`, and those above it as far up as that of `prefix`. */
function dirsBetween(prefix: string, stem: string): string[] {
  const dirs = [dirOf(prefix)];
  for (let end = prefix.length; (end = stem.indexOf('/', end) + 1) > 0;) dirs.push(stem.slice(0, end));
  return dirs;
}
