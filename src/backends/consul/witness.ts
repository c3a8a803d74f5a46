import { setTimeout as sleep } from 'node:timers/promises';
import type { Selection } from '../../store/store.js';
import type { ConsulClient } from './client.js';
import { listLevel, type Level } from './level.js';
import { isPlainKey } from './pairs.js';

/** Below the idle timeout of common load balancers. */
const WAIT = '55s';
const SILENCE = 65_000;
/** Before the next query, in ms. */
const PAUSE = { gone: 100, changed: 1000, failed: 6000 };

export interface Hints {
  selection: Selection | undefined;
  /** The keys and folders in a folder, where they are known without a request. */
  keysIn: (dir: string) => string[] | undefined;
}

/**
 * Notices a recursive delete of a directory, or of one above it. Consul records that outside the directory, so while an
 * older deletion is on record inside, the directory's index stays and a query that blocks on it sleeps on. Such a delete
 * takes every key, and a query on any one of them does return.
 */
export class Witness {
  readonly #client: ConsulClient;
  readonly #signal: AbortSignal;
  readonly #onGone: () => void;
  readonly #hints: Hints;
  #latest: { dir: string; level: Level } | undefined;
  #isRunning = false;

  constructor(client: ConsulClient, signal: AbortSignal, onGone: () => void, hints: Hints) {
    this.#client = client;
    this.#signal = signal;
    this.#onGone = onGone;
    this.#hints = hints;
  }

  /** Takes the newest listing of the watched directory, or nothing while the watch is failing. */
  update(dir: string, level: Level | undefined): void {
    // The root's index is that of the whole store, which every delete moves.
    this.#latest = dir !== '' && level?.keys.some((key) => this.#mayWatch(dir, key)) ? { dir, level } : undefined;
    if (!this.#isRunning) void this.#run();
  }

  /** A query on a key fetches its value. */
  #mayWatch(dir: string, key: string): boolean {
    const isFolder = key !== dir && key.endsWith('/');
    const { selection } = this.#hints;
    return isPlainKey(key) && (isFolder ? selection?.mayHaveBelow(key) : selection?.has(key)) !== false;
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    while (this.#latest && !this.#signal.aborted) {
      const outcome = await this.#watchOneKey(this.#latest.dir, this.#latest.level).catch(() => 'failed' as const);
      if (outcome === 'gone') this.#onGone();
      await sleep(PAUSE[outcome], undefined, { signal: this.#signal }).catch(() => {});
    }
    this.#isRunning = false;
  }

  async #watchOneKey(dir: string, { keys, index }: Pick<Level, 'keys' | 'index'>): Promise<keyof typeof PAUSE> {
    const sending = { repeatable: true, longPoll: this.#signal };
    const call = (): { deadline: number } => ({ deadline: performance.now() + SILENCE });
    // Choosing anew after each change soon ends on a key that holds still.
    const plain = keys.filter((key) => this.#mayWatch(dir, key));
    const key = plain[Math.floor(Math.random() * plain.length)];
    if (key === undefined) return keys.length === 0 ? 'gone' : 'failed';
    if (key !== dir && key.endsWith('/')) {
      const known = this.#hints.keysIn(key);
      return this.#watchOneKey(
        key,
        known ? { keys: known, index } : await listLevel(this.#client, key, sending, call()),
      );
    }

    for (;;) {
      const startedAt = performance.now();
      const answer = await this.#client.request(
        (api, common) => api.kv.get({ ...common, key, index, wait: WAIT }),
        sending,
        call(),
      );
      if (answer.body === undefined) return 'gone';
      if (Number(answer.index) > index || performance.now() - startedAt < PAUSE.failed) return 'changed';
    }
  }
}
