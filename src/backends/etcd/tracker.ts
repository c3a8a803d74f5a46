import { MiB } from '../../base/units.js';
import { DeniedError, TooLargeError } from '../../store/errors.js';
import { imageOf } from '../../store/feed/image.js';
import type { Call, Entry, Image, Tracker } from '../../store/store.js';
import type { Pair } from './api.js';
import type { EtcdClient } from './client.js';
import { hasTextKey, keyOf, spanOf, toEntry } from './pairs.js';
import { despiteCompaction, range, readTree, weightOf } from './ranges.js';

interface Held {
  /** Relative to the tree, and missing if it is not UTF-8. */
  name: string | undefined;
  entry: Entry;
  weight: number;
}

interface State {
  /** By `idOf`. */
  held: Map<string, Held>;
  revision: string;
}

/** A larger tree is walked, which needs less memory at once. */
const LARGEST = 32 * MiB;
/** For this long, in ms, a tree that was too large is not asked for again. */
const TOO_LARGE_FOR = 600_000;

/** Tells keys apart that are not UTF-8. */
const idOf = ({ key }: Pair): string => key.toString('latin1');

/** Keeps an image of a tree. After the first reading, only the keys that have changed are sent. */
export function trackTree(client: EtcdClient, dir: string, what: 'versions' | 'values'): Tracker {
  const values = what === 'values';
  let state: State | undefined;
  let image: Image | undefined;
  let restsUntil = 0;

  function hold(pair: Pair): [string, Held] {
    const known = state?.held.get(idOf(pair));
    if (known?.entry.version === pair.mod_revision && known.entry.value.equals(pair.value)) return [idOf(pair), known];
    const name = hasTextKey(pair) ? keyOf(pair).slice(dir.length) : undefined;
    return [idOf(pair), { name, entry: toEntry(pair), weight: weightOf([pair]) }];
  }

  async function readWhole(call: Call): Promise<State> {
    const { pairs, revision } = await readTree(client, dir, { values, maxBytes: LARGEST }, call);
    return { held: new Map(pairs.map(hold)), revision };
  }

  /** Gives nothing if the store's history is no longer the one that was read, as after a restore. */
  async function readChanges(before: State, isCheck: boolean, call: Call): Promise<State | undefined> {
    const query = { ...spanOf(dir), keys_only: !values, min_mod_revision: String(BigInt(before.revision) + 1n) };
    const { pairs, count, revision } = await range(client, query, call, LARGEST);
    if (BigInt(revision) < BigInt(before.revision)) return undefined;
    const merged = new Map([...before.held, ...pairs.map(hold)]);
    // Every new key is among the changes, so an equal count proves that none was deleted.
    if (merged.size === count && !isCheck) return { held: merged, revision };

    const held = new Map<string, Held>();
    for (const pair of (await readTree(client, dir, { values: false, maxBytes: LARGEST, revision }, call)).pairs) {
      const known = merged.get(idOf(pair));
      if (known?.entry.version !== pair.mod_revision) return undefined;
      held.set(idOf(pair), known);
    }
    return { held, revision };
  }

  return async ({ isCheck }, call) => {
    if (performance.now() < restsUntil) return undefined;
    try {
      const read = async (): Promise<State> => (state && (await readChanges(state, isCheck, call))) ?? readWhole(call);
      state = await despiteCompaction(read, call);
    } catch (error) {
      if (!(error instanceof TooLargeError || error instanceof DeniedError)) throw error;
      if (error instanceof TooLargeError) restsUntil = performance.now() + TOO_LARGE_FOR;
      return (state = image = undefined);
    }
    const { held, revision } = state;
    const all = [...held.values()];
    if (all.reduce((sum, { weight }) => sum + weight, 0) > LARGEST) return (state = image = undefined);
    // A walk reports a key that is not UTF-8, and reads the others.
    if (all.some(({ name }) => name === undefined)) return undefined;
    image = imageOf(
      all.map(({ name, entry }) => [name as string, entry] as const),
      image,
    );
    return { ...image, stamp: revision };
  };
}
