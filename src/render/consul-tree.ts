import { quote } from '../base/quote.js';
import { RejectedError } from '../store/errors.js';
import type { Call, Entry, Image, KvStore, Tracker } from '../store/store.js';

export type Tree = ReadonlyMap<string, Entry>;

/** Reads a directory for `ls` and `tree`. An unchanged one costs a request for its names, and is the same object. */
export class TreeQuery {
  readonly #store: KvStore;
  readonly #dir: string;
  readonly #tracker: Tracker | undefined;
  #last: { version: string | undefined; tree: Tree } | undefined;

  constructor(store: KvStore, dir: string) {
    this.#store = store;
    this.#dir = dir;
    this.#tracker = store.track?.(dir, 'values');
  }

  async read(call: Call): Promise<Tree> {
    const image = await this.#tracker?.({ isChanged: false, isCheck: true, reported: undefined }, call);
    // Only a listing tells an empty directory from a denied one.
    if (!image && (await this.#store.list(this.#dir, call)).names.length > 0)
      throw new RejectedError(
        `cannot read ${quote(this.#dir)} at once: it is over 16 MiB, or has a name that is not text.`,
      );
    if (this.#last && this.#last.version === image?.version) return this.#last.tree;
    const tree = new Map(image ? entriesOf(image, this.#dir).sort(([a], [b]) => byBytes(a, b)) : []);
    // Consul leaves out what the token may no longer read. Asking for the key itself throws if that is the cause.
    for (const key of this.#last?.tree.keys() ?? []) if (!tree.has(key)) await this.#store.get(key, call);
    this.#last = { version: image?.version, tree };
    return tree;
  }
}

function entriesOf({ entries, below }: Image, dir: string): [string, Entry][] {
  return [
    ...[...entries].map(([name, entry]): [string, Entry] => [dir + name, entry]),
    ...[...below].flatMap(([name, image]) => entriesOf(image, dir + name)),
  ];
}

function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}
