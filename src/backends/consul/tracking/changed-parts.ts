import pLimit from 'p-limit';
import type { Call } from '../../../store/store.js';
import type { Level } from '../level.js';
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

/** With a larger share of the regions changed, reading all of them costs little more. */
const MOST_CHANGED = 0.6;
const PARALLEL = 4;

/**
 * Reads only the regions that have changed since `since`, beginning with those that are `likely` to. It reads first and
 * asks about the others afterwards: if they still have not changed, they had not at the moment of the read. So the
 * result shows one moment, even while a key never holds still. It gives nothing where reading all is the better way.
 */
export async function readChangedParts(
  tree: Subtree,
  regions: Regions,
  { since, notBefore, likely }: { since: number; notBefore: number; likely: string[] },
  call: Call,
): Promise<Parts | undefined> {
  async function read(prefixes: string[]): Promise<{ pairs: Pair[]; top: Level } | undefined> {
    const operations = prefixes.length + regions.keys.length;
    if (operations > MOST_OPERATIONS || prefixes.length > regions.prefixes.length * MOST_CHANGED) return undefined;
    const pairs = operations === 0 ? [] : await tree.parts(prefixes, regions.keys, call);
    const top = await tree.level('', call);
    // The index goes back at a restore, and on a follower that lags.
    return pairs && top.index >= notBefore ? { pairs, top } : undefined;
  }

  const first = await read(likely);
  if (!first) return undefined;
  const others = await findChanged(tree, regions, { since, except: likely, top: first.top }, call);
  if (others.length === 0) {
    const index = first.pairs.reduce((highest, { ModifyIndex }) => Math.max(highest, ModifyIndex), since);
    return { prefixes: likely, pairs: first.pairs, index, stamp: undefined };
  }
  // This read shows one moment only if the tree has held still since before the questions.
  const prefixes = [...likely, ...others];
  const second = await read(prefixes);
  if (second?.top.version !== first.top.version) return undefined;
  return { prefixes, pairs: second.pairs, index: second.top.index, stamp: second.top.version };
}

/** The prefixes below which something has changed, those of names that no region covers among them. */
async function findChanged(
  tree: Subtree,
  regions: Regions,
  { since, except, top }: { since: number; except: readonly string[]; top: Level },
  call: Call,
): Promise<string[]> {
  const limit = pLimit(PARALLEL);
  const ifChanged = async (prefix: string): Promise<string[]> => {
    const { index, keys } = await tree.level(prefix, call);
    // A recursive delete from above leaves the index alone.
    return index > since || keys.length === 0 ? [prefix] : [];
  };
  const newNamesIn = async (dir: string): Promise<string[]> => {
    // A folder's marker has the name under which its parent lists the folder.
    const isKnown = (name: string): boolean =>
      regions.keys.includes(name) ||
      (name !== dir && regions.dirs.includes(name)) ||
      regions.prefixes.some((prefix) => name.startsWith(prefix));
    const { keys } = dir === '' ? top : await tree.level(dir, call);
    return keys.map((key) => key.slice(tree.dir.length)).filter((name) => !isKnown(name));
  };
  const asked = regions.prefixes.filter((prefix) => !except.includes(prefix));
  const found = await Promise.all([limit.map(asked, ifChanged), limit.map(regions.dirs, newNamesIn)]).finally(() =>
    limit.clearQueue(),
  );
  return found.flat(2);
}
