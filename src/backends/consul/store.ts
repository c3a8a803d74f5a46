import { silentLog } from '../../base/log.js';
import { fresh } from '../../store/call.js';
import { ConflictError, InvalidKeyError, TooLargeError } from '../../store/errors.js';
import type { Call, Entry, KvStore, Write } from '../../store/store.js';
import { batchReader } from './batches.js';
import { ConsulClient } from './client.js';
import { findMissing } from './missing.js';
import { IMPOSSIBLE_INDEX } from './pairs.js';
import { writeChecker } from './permissions.js';
import { byUrlOrElse } from './reach.js';
import { Reader } from './reader.js';
import type { ConsulOptions } from './settings.js';
import { Subtree } from './tracking/subtree.js';
import { TreeTracker } from './tracking/tracker.js';
import { transact, WRITE } from './transactions.js';
import { watchTree } from './watch.js';

export function createConsulStore(options: ConsulOptions = {}): KvStore {
  const client = new ConsulClient(options);
  const reader = new Reader(client, options.log ?? silentLog);
  const warnOfFilter = (dir: string): void => reader.warnOfFilter(dir);
  let latestTracker: TreeTracker | undefined;
  const keysIn = (dir: string): string[] | undefined => latestTracker?.keysIn(dir);
  const checkPermission = writeChecker(client, options.consistency === 'stale');

  async function put(key: string, write: Write, call: Call): Promise<Entry> {
    assertAddressable(key);
    try {
      // Only a transaction tells the new index.
      return (await transact(client, [{ ...write, key }], call))[0] as Entry;
    } catch (error) {
      if (!(error instanceof TooLargeError)) throw error;
      // Base64 makes a value a third larger, so a plain PUT takes values that no transaction does.
      return byUrlOrElse(
        key,
        () => putByUrl(key, write, call),
        () => Promise.reject(error),
      );
    }
  }

  async function putByUrl(key: string, { value, flags, expected }: Write, call: Call): Promise<Entry> {
    const parameters = { key, value, flags: flags ?? '0', cas: expected ?? '0' };
    const { body } = await client.request((api, common) => api.kv.set({ ...common, ...parameters }), WRITE, call);
    if (body === false) throw new ConflictError();
    if (body !== true) throw client.unintelligible(WRITE);
    // The write stands even if it cannot be read back. With a version that matches nothing, the next one reads first.
    const stored = await reader.get(key, fresh(call)).catch(() => undefined);
    return stored?.value.equals(value) ? stored : { value, flags, version: String(IMPOSSIBLE_INDEX), expiresAt: 0 };
  }

  async function check(dir: string, call: Call): Promise<void> {
    // A listing is needed only by a token for part of the tree.
    if (!(await reader.mayRead(dir, call))) await reader.list(dir, call);
  }

  async function checkWrite(key: string, call: Call): Promise<void> {
    assertAddressable(key);
    await checkPermission(key, call);
  }

  return {
    get: (key, call) => reader.get(key, call),
    list: (dir, call) => reader.list(dir, call),
    put,
    delete: async (key, expected, call) => void (await transact(client, [{ key, expected }], call)),
    check,
    checkWrite,
    hasChildren: (dir, call) => reader.hasChildren(dir, call),
    transact: (steps, call) => transact(client, steps, call),
    // A stale read can lag behind the watch, which then cannot vouch for it.
    watch: (dir, listener, selection) =>
      watchTree(client, dir, listener, { vouches: options.consistency !== 'stale', selection, keysIn }),
    track(dir, what) {
      const tracker = (latestTracker = new TreeTracker(new Subtree(client, dir, warnOfFilter), what));
      return (reason, call) => tracker.read(reason, call);
    },
    getMany: batchReader(client),
    findMissing: (keys, call) => findMissing(client, keys, call),
    scan: (dir, what, call) => reader.scan(dir, what, call),
    close: () => Promise.resolve(client.close()),
  };
}

function assertAddressable(key: string): void {
  if (key === '') throw new InvalidKeyError('Consul has no empty key');
}
