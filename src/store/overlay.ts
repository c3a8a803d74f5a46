import { DeniedError, orDenial, ReadOnlyError } from './errors.js';
import { namesIn } from './keys.js';
import { hasChildren, type Entry, type KvStore, type Listing, type Scan } from './store.js';

/** Files that are made here. Their names never change. */
export interface Overlay {
  readonly files: ReadonlyMap<string, Entry>;
  /** Those that cannot be made again now, and keep their last content. */
  readonly failing: readonly string[];
}

/** Shows read-only files among a store's keys. They hide any key that has their name, or is in their way. */
export function withOverlay(inner: KvStore, overlay: Overlay | undefined): KvStore {
  if (!overlay) return inner;
  const own = [...overlay.files.keys()];
  const isHidden = (key: string): boolean =>
    own.some((name) => key === name || key.startsWith(`${name}/`) || name.startsWith(`${key}/`));
  const writing = async <T>(keys: string[], write: () => Promise<T>): Promise<T> => {
    if (keys.some(isHidden)) throw new ReadOnlyError('a file that --template makes cannot be changed');
    return write();
  };
  const shown = <T>(byKey: ReadonlyMap<string, T>): Map<string, T> =>
    new Map([...byKey].filter(([key]) => !isHidden(key)));
  const touches = (dir: string): boolean => namesIn(dir, own).length > 0;
  const transact = inner.transact?.bind(inner);
  const getMany = inner.getMany?.bind(inner);
  const scan = inner.scan?.bind(inner);

  return {
    // No cache keeps one, so all of them change at the same moment.
    get: async (key, call) => {
      const file = overlay.files.get(key);
      return file ? { ...file, expiresAt: 0 } : isHidden(key) ? undefined : inner.get(key, call);
    },
    async list(dir, call): Promise<Listing> {
      if (!touches(dir)) return isHidden(dir) ? { names: [] } : inner.list(dir, call);
      const listing = await orDenial(inner.list(dir, call));
      const names = listing instanceof DeniedError ? [] : listing.names.filter((name) => !isHidden(dir + name));
      return { names: [...new Set([...names, ...namesIn(dir, own)])] };
    },
    hasChildren: async (dir, call) => touches(dir) || (!isHidden(dir) && hasChildren(inner, dir, call)),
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
    getMany: getMany && ((known, call) => getMany(shown(known), call)),
    scan:
      scan &&
      (async (dir, what, call): Promise<Scan | undefined> => {
        const found = await scan(dir, what, call);
        const added = own.filter((name) => name.startsWith(dir)).map((name) => [name, undefined] as const);
        return found && new Map([...shown(found), ...added]);
      }),
    check: inner.check?.bind(inner),
    normalize: inner.normalize?.bind(inner),
  };
}
