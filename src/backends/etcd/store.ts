import { LITERAL } from '../../store/naming.js';
import type { Entry, KvStore } from '../../store/store.js';
import { readMany } from './batches.js';
import { EtcdClient } from './client.js';
import { byPolling } from './polling.js';
import { Reader } from './reader.js';
import { resolveSettings, type EtcdOptions } from './settings.js';
import { byStream } from './streaming.js';
import { trackTree } from './tracker.js';
import { checkWrite, deleteKey, transact } from './transactions.js';
import { watchTree } from './watch.js';

export async function createEtcdStore(options: EtcdOptions = {}): Promise<KvStore> {
  const client = new EtcdClient(await resolveSettings(options), options);
  const reader = new Reader(client);

  return {
    naming: LITERAL,
    get: (key, call) => reader.get(key, call),
    list: (dir, call) => reader.list(dir, call),
    put: async (key, write, call) => (await transact(client, [{ ...write, key }], call))[0] as Entry,
    delete: (key, expected, call) => deleteKey(client, key, expected, call),
    check: async (dir, call) => void (await reader.hasChildren(dir, call)),
    checkWrite: (key, call) => checkWrite(client, key, call),
    hasChildren: (dir, call) => reader.hasChildren(dir, call),
    transact: (steps, call) => transact(client, steps, call),
    // A stream cannot leave out the values of excluded keys.
    watch: (dir, listener, selection) =>
      watchTree(client, dir, listener, (selection ? byPolling : byStream)(client, dir)),
    track: (dir, what) => trackTree(client, dir, what),
    getMany: (known, call) => readMany(client, known, call),
    scan: (dir, what, call) => reader.scan(dir, what, call),
    close: () => Promise.resolve(client.close()),
  };
}
