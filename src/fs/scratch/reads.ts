import { LRUCache } from 'lru-cache';
import { dirOf } from '../../store/keys.js';
import { HOLD } from '../limits.js';

/** The opens that got one version of a key. */
interface Read {
  version: string;
  readonly firstAt: number;
  lastAt: number;
  readonly threads: number[];
}

/** When a temporary file was made and last written, and by whom. */
export interface Writing {
  readonly from: number;
  readonly to: number;
  readonly thread: number;
}

const KEPT = { keys: 4096, versions: 16, threadsPerVersion: 16, threads: 4096, directories: 256 };

/** Who opened what lately. `sed -i` and its like open a key just before or after they make its replacement. */
export class RecentReads {
  readonly #byKey: LRUCache<string, Read[]> | undefined;
  readonly #threads = new LRUCache<number, true>({ max: KEPT.threads });
  readonly #latestIn = new LRUCache<string, string>({ max: KEPT.directories });

  /** Only `--on-conflict fail` has a use for versions. */
  constructor(keepsVersions: boolean) {
    this.#byKey = keepsVersions ? new LRUCache({ max: KEPT.keys }) : undefined;
  }

  opened(key: string, version: string, thread: number): void {
    this.#threads.set(thread, true);
    this.#latestIn.set(dirOf(key), key);
    if (!this.#byKey) return;
    const now = performance.now();
    const reads = this.#byKey.get(key) ?? [];
    if (reads.at(-1)?.version !== version) reads.push({ version, firstAt: now, lastAt: now, threads: [] });
    const read = reads.at(-1) as Read;
    read.lastAt = now;
    if (!read.threads.includes(thread) && read.threads.push(thread) > KEPT.threadsPerVersion) read.threads.shift();
    this.#byKey.set(key, reads.slice(-KEPT.versions));
  }

  /** This mount's own save is no conflict for a later one. */
  saved(key: string, replaced: string | undefined, version: string): void {
    for (const read of this.#byKey?.peek(key) ?? []) if (read.version === replaced) read.version = version;
  }

  /**
   * The version of `key` that a temporary file was made from: what its writer read, or else the first that anyone read
   * meanwhile, or else the last that was read just before. A read after the writing is no evidence.
   */
  sourceOf(key: string, { from, to, thread }: Writing): string | undefined {
    const reads = (this.#byKey?.get(key) ?? []).filter(({ firstAt }) => firstAt <= to);
    const source =
      reads.findLast(({ threads }) => thread !== 0 && threads.includes(thread)) ??
      reads.find(({ lastAt }) => lastAt >= from) ??
      reads.findLast(({ lastAt }) => lastAt >= from - HOLD);
    return source?.version;
  }

  hasRead(thread: number): boolean {
    return this.#threads.get(thread) === true;
  }

  latestIn(dir: string): string | undefined {
    return this.#latestIn.peek(dir);
  }
}
