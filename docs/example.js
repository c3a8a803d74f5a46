// `node example.js DIR` mounts a store of its own, a Map, until Ctrl-C.
import { ConflictError, mount, namesIn } from 'kvfs';

/** @type {Map<string, import('kvfs').Entry>} */
const entries = new Map([['app/greeting', { value: Buffer.from('hello\n'), version: '0' }]]);
let versions = 0;

/** @type {import('kvfs').KvStore} */
const store = {
  get: async (key) => entries.get(key),
  list: async (dir) => ({ names: namesIn(dir, entries.keys()) }),
  async put(key, { value, flags, expected }) {
    if (entries.get(key)?.version !== expected) throw new ConflictError();
    const entry = { value, flags, version: String(++versions) };
    entries.set(key, entry);
    return entry;
  },
  async delete(key, expected) {
    if (entries.has(key) && entries.get(key)?.version !== expected) throw new ConflictError();
    entries.delete(key);
  },
};

const mounted = await mount(store, process.argv[2]);
process.once('SIGINT', () => mounted.unmount());
await mounted.closed;
console.log(`the store ended with ${[...entries.keys()].join(', ')}`);
