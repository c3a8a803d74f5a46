import pLimit from 'p-limit';
import type { Call } from '../../../store/store.js';
import type { Pair } from '../pairs.js';
import { MOST_OPERATIONS } from '../transactions.js';
import type { Regions } from './regions.js';
import type { Subtree } from './subtree.js';

/** All that lies below `prefixes`, and the regions' single keys, at a moment when nothing else had changed. */
export interface Parts {
  prefixes: string[];
  pairs: Pair[];
  /** Every change up to this Raft index is in. */
  index: number;
  /** The version of the tree's listing at that moment, if it is known. */
  stamp: string | undefined;
}

const PASSES = 3;
const PARALLEL = 4;

/**
 * Reads only the regions that have changed since `since`, beginning with those that are `likely` to. It reads first and
 * asks about the others afterwards: if they still have not changed, they had not at the moment of the read. So the
 * result shows one moment, even while a key never holds still. It gives nothing where reading all is the better way.
 */
export async function readChangedParts(
  tree: Subtree,
  regions: Regions,
  { since, notBefore, likely }: { since: number; notBefore: number; likely: readonly string[] },
  call: Call,
): Promise<Parts | undefined> {
  const limit = pLimit(PARALLEL);
  const changed = new Set(likely);
  let index = since;
  let versionBefore: string | undefined;

  for (let pass = 1; pass <= PASSES; pass++) {
    const prefixes = [...changed];
    const operations = prefixes.length + regions.keys.length;
    if (operations > MOST_OPERATIONS || prefixes.length > Math.max(1, regions.prefixes.length * 0.6)) return undefined;
    const pairs = operations === 0 ? [] : await tree.parts(prefixes, regions.keys, call);
    const top = await tree.level('', call);
    // The index goes back at a restore, and on a follower that lags.
    if (!pairs || top.index < notBefore) return undefined;
    if (top.version === versionBefore) return { prefixes, pairs, index: top.index, stamp: top.version };
    versionBefore = top.version;

    const known = pairs.reduce((highest, { ModifyIndex }) => Math.max(highest, ModifyIndex), index);
    const isCovered = (name: string): boolean =>
      [...regions.prefixes, ...prefixes].some((prefix) => name.startsWith(prefix));
    const lookAtPrefix = async (prefix: string): Promise<void> => {
      const level = await tree.level(prefix, call);
      // A recursive delete from above leaves the index alone.
      if (level.index > since || level.keys.length === 0) changed.add(prefix);
    };
    const lookForNewNames = async (dir: string): Promise<void> => {
      for (const key of (dir === '' ? top : await tree.level(dir, call)).keys) {
        const name = key.slice(tree.dir.length);
        // A folder's marker has the name under which its parent lists the folder.
        const isKnown = regions.keys.includes(name) || (name !== dir && regions.dirs.includes(name));
        if (!isKnown && !isCovered(name)) changed.add(name);
      }
    };
    await Promise.all([
      limit.map(
        regions.prefixes.filter((prefix) => !changed.has(prefix)),
        lookAtPrefix,
      ),
      limit.map(regions.dirs, lookForNewNames),
    ]).finally(() => limit.clearQueue());
    if (changed.size === prefixes.length) return { prefixes, pairs, index: known, stamp: undefined };
    // The next read comes after this listing.
    index = top.index;
  }
  return undefined;
}
