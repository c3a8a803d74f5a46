import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { ACLS, consulClient, startConsul } from '../../support/consul.js';
import { makeTempDir, removeTempDir } from '../../support/kvfs.js';

/** A store close by would get a last write before the network is gone, even if nothing waited for it. In ms. */
const LATENCY = 400;

/** Relays a Unix socket to `address`. What is still on its way is lost when the connection ends. */
async function startDistantRelay(path, address) {
  const relay = createServer((near) => {
    const far = connect(new URL(address).port, '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => {});
    near.on('close', () => far.destroy());
    near.on('data', (bytes) => setTimeout(() => far.write(bytes), LATENCY));
    far.pipe(near);
  });
  await once(relay.listen(path), 'listening');
  return relay;
}

/** One Consul with ACLs for the tests of a file. It can also be reached, slowly, at `consul.sock` in `dir`. */
export function useStore() {
  let server, relay;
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
    server = await startConsul(ACLS);
    relay = await startDistantRelay(join(store.dir, 'consul.sock'), server.address);
  });
  afterAll(async () => {
    relay?.close();
    await server?.stop();
    await removeTempDir(store.dir);
  });
  return store;
}
