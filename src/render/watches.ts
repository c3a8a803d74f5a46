import { ancestorsOf, dirOf, nameIn } from '../store/keys.js';
import type { KvStore, Selection } from '../store/store.js';

/** Keys in more top-level directories than this are followed by one watch on the whole store. */
const MOST_WATCHES = 8;

/** A few watches that together cover some keys and directories. */
export class Watches {
  readonly #store: KvStore;
  readonly #onChange: () => void;
  readonly #running = new Map<string, { stop?: () => void; isHealthy: boolean }>();
  #paths: readonly string[] = [];

  /** `onChange` also hears when a watch begins to work, or stops. */
  constructor(store: KvStore, onChange: () => void) {
    this.#store = store;
    this.#onChange = onChange;
  }

  get areHealthy(): boolean {
    return [...this.#running.values()].every(({ isHealthy }) => isHealthy);
  }

  /** The path of a directory is `''` or ends in a slash. */
  cover(paths: readonly string[]): void {
    this.#paths = paths;
    const dirs = dirsFor(paths);
    for (const [dir, { stop }] of this.#running) if (!dirs.has(dir) && this.#running.delete(dir)) stop?.();
    for (const dir of dirs) if (!this.#running.has(dir)) this.#start(dir);
  }

  #start(dir: string): void {
    const watch: { stop?: () => void; isHealthy: boolean } = { isHealthy: false };
    this.#running.set(dir, watch);
    const has = (key: string): boolean =>
      this.#paths.some((path) => (dirOf(path) === path ? key.startsWith(path) : key === path));
    const mayHaveBelow = (one: string): boolean => has(one) || this.#paths.some((path) => path.startsWith(one));
    const selection: Selection = { has, mayHaveBelow, mayHaveIn: mayHaveBelow };
    watch.stop = this.#store.watch?.(
      dir,
      (event) => {
        const wasHealthy = watch.isHealthy;
        watch.isHealthy = event.error === undefined;
        if ('changed' in event ? event.changed : wasHealthy) this.#onChange();
      },
      selection,
    );
  }
}

/** For each top-level directory, the deepest one that holds all of its paths. */
function dirsFor(paths: readonly string[]): Set<string> {
  const common = new Map<string, string>();
  for (const path of paths) {
    const top = nameIn('', dirOf(path));
    const other = common.get(top) ?? path;
    common.set(top, [...ancestorsOf(path)].find((dir) => other.startsWith(dir)) ?? '');
  }
  return new Set(common.size > MOST_WATCHES || common.has('') ? [''] : common.values());
}
