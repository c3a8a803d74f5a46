import { dirOf } from '../store/keys.js';

interface Read {
  readonly key: string;
  version: string;
  readonly at: number;
}

const KEPT = 256;

/** The latest files that were opened. `sed -i` and its like open a key just before they make its replacement. */
export class RecentReads {
  readonly #reads: Read[] = [];

  opened(key: string, version: string): void {
    if (this.#reads.push({ key, version, at: performance.now() }) === 2 * KEPT) this.#reads.splice(0, KEPT);
  }

  /** This mount's own save is no conflict for a later one. */
  saved(key: string, version: string): void {
    for (const read of this.#reads) if (read.key === key) read.version = version;
  }

  /** The version that the latest open of `key` got, if that was since `time`. */
  versionSince(key: string, time: number): string | undefined {
    return this.#reads.findLast((read) => read.key === key && read.at >= time)?.version;
  }

  latestIn(dir: string): string | undefined {
    return this.#reads.findLast(({ key }) => dirOf(key) === dir)?.key;
  }
}
