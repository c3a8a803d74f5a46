import type { Format, Json, Secret } from '../../formats/secret.js';
import { ConflictError, ReadOnlyError } from '../../store/errors.js';
import type { Entry, KvStore } from '../../store/store.js';
import { modifyChecked } from './changes.js';
import { imagesOf } from './images.js';
import { inParallel, orRefusal } from './reading.js';
import type { Secrets, Stored } from './secrets.js';
import { storable } from './values.js';

/** Each secret is one value, in a format such as JSON. */
export function secretsAsFiles(secrets: Secrets, format: Format, lazy: boolean): KvStore {
  const readOnly = (): ReadOnlyError => new ReadOnlyError(`--format ${format.name} is read-only`);
  const toEntry = ({ data, origin, ...rest }: Stored): Entry => ({
    ...rest,
    flags: origin,
    value: format.render(data),
    readOnly: rest.readOnly || !format.parse,
  });

  /** `touch` makes a secret without fields. An emptied file does not clear one that exists. */
  function parse(value: Buffer, isNew: boolean): Secret {
    if (!format.parse) throw readOnly();
    return isNew && value.length === 0 ? new Map<string, Json>() : storable(format.parse(value), secrets.holds);
  }

  const track = secrets.track?.bind(secrets);
  const store: KvStore = {
    async get(key, call) {
      const stored = await secrets.read(key, call);
      return stored && toEntry(stored);
    },
    async list(dir, call) {
      const { names, read } = await secrets.list(dir, call);
      return { names, entries: new Map([...read].map(([name, stored]) => [name, toEntry(stored)])) };
    },
    async put(key, { value, expected, flags }, call) {
      secrets.checkName?.(key);
      const data = parse(value, expected === undefined);
      const replace = (current: Stored | undefined): Secret => {
        if (current?.version !== expected) throw new ConflictError();
        return data;
      };
      return toEntry((await modifyChecked(secrets, key, { edit: replace, origin: flags }, call)) as Stored);
    },
    async delete(key, expected, call) {
      if (!format.parse) throw readOnly();
      const remove = (current: Stored | undefined): undefined => {
        if (current && current.version !== expected) throw new ConflictError();
      };
      await modifyChecked(secrets, key, { edit: remove }, call);
    },
    check: (dir, call) => secrets.check(dir, call),
    async checkWrite(key, call) {
      if (!format.parse) throw readOnly();
      secrets.checkName?.(key);
      await secrets.checkWrite(key, call);
    },
    hasChildren: (dir, call) => secrets.hasChildren(dir, call),
    watch: secrets.watch?.bind(secrets),
    track:
      track &&
      ((dir, what) =>
        imagesOf(track(dir, what), dir, (path, stored) => [
          [path, what === 'values' ? toEntry(stored) : { ...toEntry(stored), value: Buffer.alloc(0) }],
        ])),
    originalOf: secrets.originalOf?.bind(secrets),
    normalize: (_key, value) => format.render(parse(value, true)),
  };
  if (lazy) return store;

  return {
    ...store,
    async getMany(known, call) {
      const entries = new Map<string, Entry>();
      await inParallel(known.keys(), async (key) => {
        const entry = await orRefusal(store.get(key, call));
        if (entry && !(entry instanceof Error)) entries.set(key, entry);
      });
      return entries;
    },
  };
}
