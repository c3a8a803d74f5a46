import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { jittered } from '../store/feed/budget.js';
import type { KvStore } from '../store/store.js';
import type { File, Folder } from '../tree/folder.js';
import { Follower } from '../tree/follower.js';
import type { Environment, Value, Values } from './environment.js';
import type { KeyPick } from './names.js';
import { readPicks } from './picks.js';

export interface SourceOptions {
  /** The whole store, for the picks. */
  store: KvStore;
  picks: readonly KeyPick[];
  /** The keys that all become variables, and the directory of `store` that they lie in. */
  tree: { store: KvStore; root: string; onEmpty: () => Promise<void> } | undefined;
  compose: (values: Values) => Environment;
  timeout: number;
  /** How often to poll, in ms. Without it the rate is bounded. */
  interval: number | undefined;
  log: Log;
}

/** In ms: between looks at the tree in memory, and between polls of the picks, which is at least `perPick` for each. */
const PACE = { look: 100, poll: 1000, perPick: 125 };

/** The environment that a store's keys make, at start and as they change. */
export class Source {
  readonly #options: SourceOptions;
  readonly #follower: Follower | undefined;
  #files: File[] = [];
  #picked: ReadonlyMap<string, Value> = new Map();
  #isChanged = false;

  constructor(options: SourceOptions) {
    const { tree, timeout, interval, log } = options;
    this.#options = options;
    const apply = async (root: Folder): Promise<void> => {
      const files = filesIn(root);
      if (files.length === 0) await tree?.onEmpty();
      [this.#files, this.#isChanged] = [files, true];
    };
    this.#follower = tree && new Follower(tree.store, { timeout, interval, log, values: true, apply });
  }

  async first(): Promise<Environment> {
    await this.#follower?.update();
    return this.#read();
  }

  /** Offers each state that is whole and valid, changed or not, until `signal` is aborted. It never rejects. */
  async follow(offer: (environment: Environment) => void, signal: AbortSignal): Promise<void> {
    const { picks, log, interval = Math.max(PACE.poll, picks.length * PACE.perPick) } = this.#options;
    void this.#follower?.follow(signal);
    let trouble: string | undefined;
    for (let dueAt = performance.now() + interval; !signal.aborted;) {
      await sleep(PACE.look);
      const isDue = (picks.length > 0 || trouble !== undefined) && performance.now() >= dueAt;
      // The follower has warned of its own failure.
      if (!(this.#isChanged || isDue) || this.#follower?.failure || signal.aborted) continue;
      try {
        offer(await this.#read());
        if (trouble !== undefined) log.info('the variables are valid again');
        trouble = undefined;
      } catch (error) {
        const cause = describeError(error);
        if (cause !== trouble && !signal.aborted) log.warn('leaving the command as it is', { cause });
        trouble = cause;
      }
      dueAt = performance.now() + jittered(interval);
    }
  }

  async #read(): Promise<Environment> {
    const { store, picks, tree, compose, timeout } = this.#options;
    this.#isChanged = false;
    const [unread] = this.#follower?.outdated ?? [];
    if (unread !== undefined) throw new KvfsError(`cannot read ${quote(unread)}. The log has the cause.`);

    // A pick that is in the tree comes from there, so that one change does not show at two moments.
    const files = this.#files;
    const inTree = new Map(files.map((file) => [`${tree?.root}${file.key}`, file]));
    const outside = picks.filter(({ key }) => !inTree.has(key));
    const read = (this.#picked = await readPicks(store, outside, this.#picked, timeout));
    const picked = new Map(picks.map(({ name, key }) => [name, (read.get(name) ?? inTree.get(key)) as Value]));
    return compose({ tree: files, picked });
  }
}

function filesIn({ files, folders }: Folder): File[] {
  return [...files.values(), ...[...folders.values()].flatMap(filesIn)];
}
