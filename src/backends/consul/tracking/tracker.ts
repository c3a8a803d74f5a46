import { MiB } from '../../../base/units.js';
import { DeniedError, InvalidKeyError, RejectedError, TooLargeError } from '../../../store/errors.js';
import { costOf, createMeter } from '../../../store/feed/cost.js';
import { directoryIn, imageOf } from '../../../store/feed/image.js';
import type { Call, Entry, Image, Meter, TrackingReason } from '../../../store/store.js';
import { indexIn, versionOf } from '../level.js';
import { fitsInUrl, toEntry, type Pair } from '../pairs.js';
import { readChangedParts } from './changed-parts.js';
import { regionsOf, type Regions } from './regions.js';
import type { Subtree } from './subtree.js';

interface Held {
  entry: Entry;
  /** About the bytes of its JSON. */
  weight: number;
}

interface State {
  /** By key, relative to the tree. */
  held: Map<string, Held>;
  image: Image;
  /** Every change up to this Raft index is in. */
  index: number;
  /** The last reading of the whole tree: what it cost, and whether nothing has been read since. */
  whole: { meter: Meter; isLatest: boolean };
  /** The keys that the last reading found changed, which are the likeliest to change next. */
  changed: string[];
}

/** A tree whose JSON is no larger is always read whole, in one request. */
const SMALL = MiB;
/** Reading in parts is easier on the server, so it is chosen unless it would make a follower this many ms late. */
const AFFORDABLE = 2500;
const PAIR_WEIGHT = 110;
/** For this long, in ms, a way of reading that has failed is not tried again. */
const REST = 600_000;
const NO_VALUE = Buffer.alloc(0);

/** Keeps an image of a tree. A small one is read whole at each change, and of a large one only the parts that changed. */
export class TreeTracker {
  readonly #tree: Subtree;
  readonly #keepsValues: boolean;
  #state: State | undefined;
  #restsUntil = 0;
  #wholeUntil = 0;

  constructor(tree: Subtree, what: 'versions' | 'values') {
    this.#tree = tree;
    this.#keepsValues = what === 'values';
  }

  async read({ isChanged, isCheck, reported }: TrackingReason, call: Call): Promise<Image | undefined> {
    if (performance.now() < this.#restsUntil || !fitsInUrl(this.#tree.dir)) return undefined;
    const state = this.#state;
    const notBefore = Math.max(state?.index ?? 0, indexIn(reported));
    try {
      if (state?.whole.isLatest && !isChanged && (await this.#isUnchanged(state, call))) return state.image;
      const mayReadParts = state && !isCheck && performance.now() > this.#wholeUntil;
      const inParts = mayReadParts
        ? await this.#readParts(state, notBefore, call).catch((error: unknown) => this.#partsFailed(error))
        : undefined;
      this.#state = inParts ?? (await this.#readWhole(state, notBefore, call));
    } catch (error) {
      if (error instanceof TooLargeError) this.#restsUntil = performance.now() + REST;
      this.#state = unlessRefused(error);
    }
    return this.#state?.image;
  }

  /** The keys and folders that `dir` had at the last reading. */
  keysIn(dir: string): string[] | undefined {
    const { dir: root } = this.#tree;
    const image =
      this.#state && dir.startsWith(root) ? directoryIn(this.#state.image, dir.slice(root.length)) : undefined;
    return image?.names.map((name) => dir + name);
  }

  /** A change of policy shows in the names alone. */
  async #isUnchanged({ held, index }: State, call: Call): Promise<boolean> {
    const { items, index: now } = await this.#tree.keys(call);
    return now === index && items.length === held.size && items.every((key) => held.has(this.#relative(key)));
  }

  async #readWhole(before: State | undefined, notBefore: number, call: Call): Promise<State | undefined> {
    const meter = createMeter();
    const { items, index } = await this.#tree.pairs(notBefore, { ...call, meter }).finally(() => {
      if (call.meter) addTo(call.meter, meter);
    });
    // Only a walk tells an empty tree from a denied one.
    const next = items.length > 0 && this.#merge(before, () => true, items);
    if (!next) return undefined;
    const image = { ...next.image, stamp: versionOf(index, next.image.names.length) };
    return { ...next, image, index, whole: { meter, isLatest: true } };
  }

  async #readParts(before: State, notBefore: number, call: Call): Promise<State | undefined> {
    const { held, changed, whole, index: since } = before;
    const regions = whole.meter.decodedBytes > SMALL ? regionsOf(held) : undefined;
    if (!regions || costOf(meterFor(regions)) > Math.max(AFFORDABLE, costOf(whole.meter))) return undefined;
    const likely = regions.prefixes.filter((prefix) => changed.some((key) => key.startsWith(prefix)));
    const parts = await readChangedParts(this.#tree, regions, { since, notBefore, likely }, call);
    if (!parts) return undefined;
    const wasRead = (key: string): boolean =>
      parts.prefixes.some((prefix) => key.startsWith(prefix)) || regions.keys.includes(key);
    const next = this.#merge(before, wasRead, parts.pairs);
    if (!next || next.held.size === 0) return undefined;
    const image = { ...next.image, stamp: parts.stamp };
    return { ...next, image, index: parts.index, whole: { ...whole, isLatest: false } };
  }

  /** An agent may bar transactions, and `--rate-limit` may leave no time for so many requests. */
  #partsFailed(error: unknown): undefined {
    this.#wholeUntil = performance.now() + REST;
    return unlessRefused(error);
  }

  /** Puts `pairs` in the place of the keys that were read. */
  #merge(
    before: State | undefined,
    wasRead: (key: string) => boolean,
    pairs: readonly Pair[],
  ): Pick<State, 'held' | 'image' | 'changed'> | undefined {
    const old = before?.held ?? new Map<string, Held>();
    const held = new Map<string, Held>();
    const changed: string[] = [];
    for (const [key, item] of old) if (!wasRead(key)) held.set(key, item);
    for (const pair of pairs) {
      // Such a name may stand for several keys, so only asking for it tells whose value it has.
      if (pair.Key.includes('\uFFFD')) return undefined;
      const key = this.#relative(pair.Key);
      const entry = toEntry(pair, this.#keepsValues ? undefined : NO_VALUE);
      const known = old.get(key);
      const isSame = known?.entry.version === entry.version && known.entry.value.equals(entry.value);
      held.set(key, isSame ? known : { entry, weight: PAIR_WEIGHT + pair.Key.length + (pair.Value?.length ?? 0) });
      if (!isSame && before) changed.push(key);
    }
    for (const key of old.keys()) if (!held.has(key)) changed.push(key);
    const entries = [...held].map(([key, { entry }]) => [key, entry] as const);
    return { held, changed, image: imageOf(entries, before?.image) };
  }

  #relative(key: string): string {
    if (!key.startsWith(this.#tree.dir)) throw new InvalidKeyError('the store answered with a key outside --prefix');
    return key.slice(this.#tree.dir.length);
  }
}

function meterFor({ prefixes, dirs }: Regions): Meter {
  return { ...createMeter(), requests: prefixes.length + dirs.length };
}

function addTo(total: Meter, { requests, bytes, decodedBytes }: Meter): void {
  total.requests += requests;
  total.bytes += bytes;
  total.decodedBytes += decodedBytes;
}

/** What Consul refuses in this form it may grant in another, whose error would also say more. */
function unlessRefused(error: unknown): undefined {
  if (![DeniedError, InvalidKeyError, RejectedError, TooLargeError].some((kind) => error instanceof kind)) throw error;
}
