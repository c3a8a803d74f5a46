import { ConflictError } from '../../store/errors.js';
import { ancestorsOf, nameIn } from '../../store/keys.js';
import type { Entry, KvStore, Step, WatchEvent } from '../../store/store.js';

/** A store that lives and ends with the process. */
export function createMemoryStore(initial: Readonly<Record<string, string | Buffer>> = {}): KvStore {
  const entries = new Map<string, Entry>();
  const listings = new Map<string, Set<string>>();
  const watchers = new Set<{ dir: string; listener: (event: WatchEvent) => void }>();
  let lastVersion = 0;

  function set(key: string, value: string | Buffer, flags?: string): Entry {
    const entry = { value: Buffer.from(value), version: String(++lastVersion), flags };
    entries.set(key, entry);
    for (const dir of ancestorsOf(key))
      listings.set(dir, (listings.get(dir) ?? new Set<string>()).add(nameIn(dir, key)));
    return entry;
  }

  function unset(key: string): undefined {
    if (!entries.delete(key)) return;
    for (const dir of ancestorsOf(key)) {
      const names = listings.get(dir);
      names?.delete(nameIn(dir, key));
      if (names?.size) return;
      listings.delete(dir);
    }
  }

  function transact(steps: readonly Step[]): Promise<(Entry | undefined)[]> {
    const isStale = ({ key, value, expected }: Step): boolean =>
      entries.get(key)?.version !== expected && (value !== undefined || entries.has(key));
    if (steps.some(isStale)) return Promise.reject(new ConflictError());
    const results = steps.map((step) => (step.value ? set(step.key, step.value, step.flags) : unset(step.key)));
    for (const { dir, listener } of watchers) {
      if (steps.some(({ key }) => key.startsWith(dir))) listener({ changed: true, validFor: Infinity });
    }
    return Promise.resolve(results);
  }

  for (const [key, value] of Object.entries(initial)) set(key, value);

  return {
    get: (key) => Promise.resolve(entries.get(key)),
    list: (dir) => Promise.resolve({ names: [...(listings.get(dir) ?? [])] }),
    put: async (key, write) => (await transact([{ ...write, key }]))[0] as Entry,
    delete: async (key, expected) => void (await transact([{ key, expected }])),
    hasChildren: (dir) => Promise.resolve(listings.has(dir)),
    transact,
    watch(dir, listener) {
      const watcher = { dir, listener };
      watchers.add(watcher);
      listener({ changed: true, validFor: Infinity });
      return () => void watchers.delete(watcher);
    },
  };
}
