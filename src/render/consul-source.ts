import pLimit from 'p-limit';
import { callWithin } from '../store/call.js';
import { DeniedError, orDenial } from '../store/errors.js';
import { jittered } from '../store/feed/budget.js';
import { createMeter } from '../store/feed/cost.js';
import { CHECK_EVERY } from '../store/feed/feed.js';
import { Pace } from '../store/feed/pace.js';
import type { Call, Entry, KvStore, Meter } from '../store/store.js';
import { Answers, outcomeOf, valueOf, type Outcome, type Source } from './answers.js';
import { TreeQuery, type Tree } from './consul-tree.js';
import { Watches } from './watches.js';

type Answer = Entry | Tree | undefined;

const [KEY, TREE] = ['k', 't'];
/** Keys that move while they are read are read again, but not for ever. */
const PASSES = 3;
const PARALLEL = 8;
/** Without a working watch, as for a token that may not list, the keys are checked this often, in ms. */
const POLL_EVERY = 1000;

/** The keys and trees that templates read in one Consul datacenter. */
export class ConsulSource implements Source {
  readonly answers = new Answers<Answer>();
  /** Some answers were got one by one, and may show a transaction in part. */
  isUnconfirmed = false;

  readonly #store: KvStore;
  readonly #timeout: number;
  readonly #watches: Watches;
  readonly #pace = new Pace();
  readonly #trees = new Map<string, TreeQuery>();
  readonly #inTurn = pLimit(1);
  #isDue = false;
  /** It waits for a watch, and does not poll. */
  #isResting = false;
  #wake = (): void => {};

  constructor(store: KvStore, timeout: number) {
    this.#store = store;
    this.#timeout = timeout;
    this.#watches = new Watches(store, () => {
      this.#pace.changed();
      this.#isDue = true;
      this.#wake();
    });
  }

  key(key: string): [id: string, Promise<Outcome<Entry | undefined>>] {
    return this.#ask(KEY + key, (call) => this.#store.get(key, call));
  }

  tree(dir: string): [id: string, Promise<Outcome<Tree>>] {
    return this.#ask(TREE + dir, (call) => this.#treeAt(dir).read(call));
  }

  async due(signal: AbortSignal): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    this.#isResting = this.#isSound;
    if (!this.#isDue && !signal.aborted)
      await new Promise<void>((resolve) => {
        timer = setTimeout((this.#wake = resolve), jittered(this.#isResting ? CHECK_EVERY : POLL_EVERY));
      });
    clearTimeout(timer);
    this.#isResting = false;
    await this.#pace.turn(signal);
  }

  refresh(): Promise<void> {
    return this.#inTurn(async () => {
      const meter = createMeter();
      [this.#isDue, this.isUnconfirmed] = [false, false];
      try {
        // A pass that finds no change proves that the one before it saw one moment.
        const read = this.answers.copy();
        for (let pass = 1; pass <= PASSES; pass++)
          if (!read.update(await this.#readAll(read.all, meter), isSame) || read.all.size === 1) break;
        this.answers.update(read.all, isSame);
      } catch (error) {
        this.#isDue = true;
        throw error;
      } finally {
        this.#pace.spend(meter);
      }
    });
  }

  settled(): void {
    for (const dir of this.#trees.keys()) if (!this.answers.all.has(TREE + dir)) this.#trees.delete(dir);
    this.#watches.cover([...this.answers.all.keys()].map((id) => id.slice(1)));
    // A change in another store can lead a template to a key that fails here, or that no watch may follow.
    if (this.#isResting && !this.#isSound) this.#wake();
  }

  close(): void {
    this.#watches.cover([]);
    this.#wake();
  }

  get #isSound(): boolean {
    return this.#watches.areHealthy && ![...this.answers.all.values()].some(({ error }) => error);
  }

  #ask<T extends Answer>(id: string, read: (call: Call) => Promise<T>): [string, Promise<Outcome<T>>] {
    const first = async (): Promise<T> => {
      this.isUnconfirmed ||= this.answers.size > 0;
      return read(callWithin(this.#timeout));
    };
    return [id, this.answers.ask(id, first) as Promise<Outcome<T>>];
  }

  #treeAt(dir: string): TreeQuery {
    const query = this.#trees.get(dir) ?? new TreeQuery(this.#store, dir);
    this.#trees.set(dir, query);
    return query;
  }

  async #readAll(known: ReadonlyMap<string, Outcome<Answer>>, meter: Meter): Promise<[string, Outcome<Answer>][]> {
    const call = (): Call => ({ ...callWithin(this.#timeout), meter });
    const keys = [...known].filter(([id, { error }]) => id.startsWith(KEY) && !error);
    const held = new Map(keys.map(([id, outcome]) => [id.slice(1), valueOf(outcome) as Entry | undefined]));
    const absent = [...held.keys()].filter((key) => !held.get(key));
    const present = new Map([...held].filter(([, entry]) => entry));
    // One denied key fails a batch, and asking for each alone finds which.
    const batch = known.size > 1 && present.size > 0 ? await orDenial(this.#many(present, call())) : undefined;
    const found = batch instanceof DeniedError ? undefined : batch;
    const missing = absent.length > 1 ? await this.#store.findMissing?.(absent, call()) : undefined;

    const read = async (id: string): Promise<Answer> => {
      const path = id.slice(1);
      if (id.startsWith(TREE)) return this.#treeAt(path).read(call());
      return missing?.has(path) ? undefined : (found?.get(path) ?? this.#store.get(path, call()));
    };
    const limit = pLimit(PARALLEL);
    return limit
      .map(known.keys(), async (id): Promise<[string, Outcome<Answer>]> => [id, await outcomeOf(read(id))])
      .finally(() => limit.clearQueue());
  }

  async #many(known: ReadonlyMap<string, Entry | undefined>, call: Call): Promise<Map<string, Entry> | undefined> {
    return this.#store.getMany?.(known, call);
  }
}

function isSame(a: Answer, b: Answer): boolean {
  if (a === b || !a || !b || !('version' in a) || !('version' in b)) return a === b;
  return a.version === b.version && a.value.equals(b.value);
}
