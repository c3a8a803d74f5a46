import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { RANGE } from '../../src/backends/etcd/api.ts';
import { createEtcdStore } from '../../src/index.ts';
import { withPrefix } from '../../src/store/prefix.ts';
import { call } from '../support/consul-store.js';
import { etcdClient, startEtcd } from '../support/etcd.js';
import { stopAtEnd } from '../support/fixtures.js';
import { startGrpcProxy } from './proxy.js';

export { call };

/** Starts an etcd for the tests of a file. Gives a function that fills a prefix of its own, and gives a client for that. */
export function shareEtcd(flags) {
  let server;
  beforeAll(async () => void (server = await startEtcd(flags)));
  afterAll(() => server?.stop());
  return async (keys = {}) => {
    const client = etcdClient(server.url, `/${randomUUID()}/`);
    await client.putAll(keys);
    return client;
  };
}

export const argsFor = ({ url, prefix }, address = url) => [
  '--backend',
  'etcd',
  '--address',
  address,
  '--prefix',
  prefix,
];

export const proxyFor = async ({ url }) => stopAtEnd(await startGrpcProxy(url));

/** kvfs's store, below `prefix`. It is closed when the test ends. */
export async function openStore({ url, prefix = '/' }, options = {}) {
  const backend = await createEtcdStore({ address: url && [url], env: {}, ...options });
  onTestFinished(() => backend.close());
  const store = withPrefix(backend, prefix);
  return {
    ...store,
    read: async (key) => (await store.get(key, call()))?.value.toString(),
    names: async (dir) => (await store.list(dir, call())).names.toSorted(),
    create: (key, value) => store.put(key, { value: Buffer.from(value), expected: undefined }, call()),
    /** Watches until the test ends, and gives the growing list of events. */
    events(selection) {
      const events = [];
      onTestFinished(store.watch('', (event) => events.push(event), selection));
      return events;
    },
  };
}

/** The keys that a proxy has seen etcd send, as pairs. */
export const pairsSent = (proxy) => proxy.requests.flatMap(({ reply }) => (reply ? RANGE.decode(reply).kvs : []));
export const valuesSent = (proxy) => pairsSent(proxy).filter(({ value }) => value.length > 0);
