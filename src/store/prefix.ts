import { InvalidKeyError } from './errors.js';
import { namingOf } from './naming.js';
import type { KvStore } from './store.js';

/** Shows only the subtree below `prefix`. */
export function withPrefix(inner: KvStore, prefix: string | undefined): KvStore {
  const root = namingOf(inner).rootOf(prefix);
  if (root === '') return inner;

  const rooted = <Rest extends unknown[], Result>(
    method: ((key: string, ...rest: Rest) => Result) | undefined,
  ): ((key: string, ...rest: Rest) => Result) | undefined => method && ((key, ...rest) => method(root + key, ...rest));
  const stripped = <T>(byKey: ReadonlyMap<string, T>): Map<string, T> => {
    const result = new Map<string, T>();
    for (const [key, item] of byKey) {
      if (!key.startsWith(root)) throw new InvalidKeyError('the store answered with a key outside --prefix');
      result.set(key.slice(root.length), item);
    }
    return result;
  };
  const transact = inner.transact?.bind(inner);
  const getMany = inner.getMany?.bind(inner);
  const findMissing = inner.findMissing?.bind(inner);
  const scan = inner.scan?.bind(inner);

  return {
    get: (key, call) => inner.get(root + key, call),
    list: (dir, call) => inner.list(root + dir, call),
    put: (key, write, call) => inner.put(root + key, write, call),
    delete: (key, expected, call) => inner.delete(root + key, expected, call),
    check: rooted(inner.check?.bind(inner)),
    checkWrite: rooted(inner.checkWrite?.bind(inner)),
    hasChildren: rooted(inner.hasChildren?.bind(inner)),
    watch: rooted(inner.watch?.bind(inner)),
    track: rooted(inner.track?.bind(inner)),
    normalize: rooted(inner.normalize?.bind(inner)),
    transact:
      transact &&
      ((steps, call) =>
        transact(
          steps.map((step) => ({ ...step, key: root + step.key })),
          call,
        )),
    getMany:
      getMany &&
      (async (known, call) =>
        stripped(await getMany(new Map([...known].map(([key, entry]) => [root + key, entry])), call))),
    findMissing:
      findMissing &&
      (async (keys, call) => {
        const missing = await findMissing(
          keys.map((key) => root + key),
          call,
        );
        return new Set(keys.filter((key) => missing.has(root + key)));
      }),
    scan:
      scan &&
      (async (dir, what, call) => {
        const found = await scan(root + dir, what, call);
        return found && stripped(found);
      }),
    close: inner.close?.bind(inner),
  };
}
