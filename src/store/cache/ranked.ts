/** Above this many names, GNU's `grep -r`, `find`, `du` and `rm -r` go through a directory by inode number. */
const SORTED_ABOVE = 10_000;

/** Follows a walk that takes a large directory's keys in another order than that of their names. */
export class RankedOrder {
  readonly #rankOf: (key: string) => number;
  #last = { key: '', byName: 0, byRank: 0 };
  #sorted = new WeakMap<readonly string[], string[]>();

  constructor(rankOf: (key: string) => number) {
    this.#rankOf = rankOf;
  }

  /** Notes a miss. If the latest have come in order of rank, it gives the keys from this one on. */
  keysFrom(dir: string, names: readonly string[], key: string): Iterator<string> | undefined {
    if (names.length <= SORTED_ABOVE) return undefined;
    const last = this.#last;
    const rank = this.#rankOf(key);
    const byName = key > last.key ? last.byName + 1 : 0;
    const byRank = rank > this.#rankOf(last.key) ? last.byRank + 1 : 0;
    this.#last = { key, byName, byRank };
    if (byRank <= byName) return undefined;

    const sorted = this.#sorted.get(names) ?? this.#sort(dir, names);
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#rankOf(dir + sorted[middle]) < rank) low = middle + 1;
      else high = middle;
    }
    return (function* () {
      for (let index = low; index < sorted.length; index++) yield dir + sorted[index];
    })();
  }

  #sort(dir: string, names: readonly string[]): string[] {
    const ranks = Float64Array.from(names, (name) => this.#rankOf(dir + name));
    const order = Uint32Array.from(names.keys()).sort((one, other) => (ranks[one] ?? 0) - (ranks[other] ?? 0));
    const sorted = Array.from(order, (index) => names[index] as string).filter((name) => !name.endsWith('/'));
    this.#sorted = new WeakMap([[names, sorted]]);
    return sorted;
  }
}
