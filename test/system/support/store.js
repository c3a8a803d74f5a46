import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { ACLS, consulClient, startConsul } from '../../support/consul.js';
import { makeTempDir, removeTempDir } from '../../support/kvfs.js';

/** One Consul with ACLs for the tests of a file. It also listens at `consul.sock` in `dir`. */
export function useStore() {
  let server;
  const store = {
    /** A prefix of its own that holds `keys`, with a token that has `access` to it. */
    async tree(keys, access = 'read') {
      const client = consulClient(server.address, `${randomUUID()}/`);
      await client.putAll(keys);
      return { ...client, token: (await client.createToken({ '': access })).secret };
    },
  };
  beforeAll(async () => {
    store.dir = makeTempDir();
    server = await startConsul({ ...ACLS, addresses: { http: `127.0.0.1 unix://${store.dir}/consul.sock` } });
  });
  afterAll(async () => {
    await server?.stop();
    await removeTempDir(store.dir);
  });
  return store;
}
