import { DeniedError } from './errors.js';
import { ancestorsOf } from './keys.js';
import { hasChildren, type Call, type KvStore, type Listing, type Scan, type Selection } from './store.js';

/** Shows only the selected keys. The others are missing, the store is never asked for them, and none can be written. */
export function withFilter(inner: KvStore, selection: Selection | undefined): KvStore {
  if (!selection) return inner;
  const narrowed = (call: Call): Call => ({ ...call, selection });
  const only = <T>(byKey: ReadonlyMap<string, T>, keep: (key: string) => boolean): Map<string, T> =>
    new Map([...byKey].filter(([key]) => keep(key)));
  const has = (key: string): boolean => selection.has(key);

  /** As with a token for part of the tree, a denial lets an editor's temporary file stand in for a key that is shown. */
  const writing = async <T>(keys: string[], write: () => Promise<T>): Promise<T> => {
    if (keys.every(has)) return write();
    throw new DeniedError('--include or --exclude leaves this name out. Choose another, or change those options.');
  };

  const filtered = (dir: string, { names, version, entries, below }: Listing): Listing => {
    const isShown = (name: string): boolean =>
      name.endsWith('/') ? selection.mayHaveBelow(dir + name) : has(dir + name);
    return {
      names: names.filter(isShown),
      version,
      entries: entries && only(entries, isShown),
      below: below && new Map([...only(below, isShown)].map(([name, one]) => [name, filtered(dir + name, one)])),
    };
  };

  /** A scan, like a tracker, cannot leave values out. And it cannot tell of a directory that a listing shows without any key. */
  const scanNames = async (dir: string, call: Call): Promise<Scan | undefined> => {
    const all = await inner.scan?.(dir, 'names', narrowed(call));
    if (!all) return undefined;
    const shown = only(all, has);
    const holding = new Set([...shown.keys()].flatMap((key) => [...ancestorsOf(key)]));
    const listed = [...new Set([...all.keys()].flatMap((key) => [...ancestorsOf(key)]))];
    return listed.every((one) => holding.has(one) || !selection.mayHaveBelow(one)) ? shown : undefined;
  };

  const check = inner.check?.bind(inner);
  const transact = inner.transact?.bind(inner);
  const getMany = inner.getMany?.bind(inner);
  const findMissing = inner.findMissing?.bind(inner);
  const watch = inner.watch?.bind(inner);

  return {
    get: async (key, call) => (has(key) ? inner.get(key, narrowed(call)) : undefined),
    list: async (dir, call) =>
      selection.mayHaveBelow(dir) ? filtered(dir, await inner.list(dir, narrowed(call))) : { names: [] },
    hasChildren: async (dir, call) => selection.mayHaveBelow(dir) && hasChildren(inner, dir, narrowed(call)),
    put: (key, write, call) => writing([key], () => inner.put(key, write, call)),
    delete: (key, expected, call) => writing([key], () => inner.delete(key, expected, call)),
    checkWrite: (key, call) => writing([key], async () => inner.checkWrite?.(key, call)),
    transact:
      transact &&
      ((steps, call) =>
        writing(
          steps.map(({ key }) => key),
          () => transact(steps, call),
        )),
    check: check && ((dir, call) => check(dir, narrowed(call))),
    getMany: getMany && ((known, call) => getMany(only(known, has), narrowed(call))),
    scan: inner.scan && (async (dir, what, call) => (what === 'names' ? scanNames(dir, call) : undefined)),
    findMissing: findMissing && ((keys, call) => findMissing(keys.filter(has), narrowed(call))),
    watch: watch && ((dir, listener) => watch(dir, listener, selection)),
    normalize: inner.normalize?.bind(inner),
    naming: inner.naming,
    close: inner.close?.bind(inner),
  };
}
