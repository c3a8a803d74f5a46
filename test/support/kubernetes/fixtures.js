import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, inject } from 'vitest';
import { createKubernetesStore } from '../../../src/index.ts';
import { etcdClient } from '../etcd.js';
import { mount, proxyTo, stopAtEnd, tempFile } from '../fixtures.js';
import { kvfs, startKvfs } from '../kvfs.js';
import { clusterClient, isWatch, makeNamespace, startPlainFront, tokenOf } from './client.js';
import { startStandIn } from './stand-in.js';

/** `npm run test:system` provides a real server. */
export const IS_REAL = inject('kubernetes') !== undefined;

/** The real API server, or else a stand-in for this file. */
export function useCluster() {
  let standIn;
  const cluster = {
    /** Drops the history that listings and watches go on from. */
    compact: () => (standIn ?? etcdClient(cluster.etcd)).compact(),
    /** A real server takes its time. */
    hurryWatches: () => standIn?.endWatches(),
    proxy: async () => proxyTo(stopAtEnd(await startPlainFront(cluster)).address, { streams: isWatch }),
    args: ({ user = 'admin', address = cluster.address } = {}) => [
      ...['--backend', 'kubernetes', '--address', address],
      ...['--ca-cert', cluster.certificates.ca, '--token-file', tempFile(tokenOf(user))],
    ],
    mount: (args = [], options) => mount([...cluster.args(options), ...args]),
    kvfs: ([command, ...args], options) => kvfs([command, ...cluster.args(options), ...args], { env: options?.env }),
    start: ([command, ...args], options) => stopAtEnd(startKvfs([command, ...cluster.args(options), ...args])),
    async store({ user = 'admin', address = cluster.address, ...options } = {}) {
      const settings = { address: [address], caCert: cluster.certificates.ca, token: tokenOf(user), env: {} };
      const store = await createKubernetesStore({ ...settings, ...options });
      stopAtEnd({ stop: () => store.close() });
      return store;
    },
    /** A new namespace with these objects in it. */
    async namespace(objects = {}) {
      const namespace = await makeNamespace(cluster, `ns-${randomUUID().slice(0, 13)}`);
      for (const [path, fields] of Object.entries(objects)) await namespace.put(path, fields);
      return {
        ...namespace,
        mount: (args = [], options) => cluster.mount(['--prefix', namespace.name, ...args], options),
      };
    },
  };
  beforeAll(async () => {
    standIn = IS_REAL ? undefined : await startStandIn(inject('certificates'));
    Object.assign(cluster, inject('kubernetes') ?? standIn.cluster);
    Object.assign(cluster, clusterClient(cluster));
  });
  afterAll(() => standIn?.stop());
  return cluster;
}
