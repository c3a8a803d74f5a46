import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stopAtEnd, tempDir } from '../fixtures.js';
import { send } from '../http.js';
import { freePorts, start, until } from '../processes.js';
import { PROGRAM, vaultClient } from './server.js';

/** Two real nodes that store in Consul, with an engine `kv`, until the test ends. OpenBao has no such storage. */
export async function startCluster(consul) {
  const cwd = tempDir();
  const ports = (await freePorts(4)).map((port) => `127.0.0.1:${port}`);
  const storage = { consul: { address: new URL(consul).host, path: `${randomUUID()}/`, disable_registration: 'true' } };
  const [active, standby] = [0, 1].map((node) => {
    const [address, cluster_address] = ports.slice(2 * node);
    const listener = { tcp: { address, cluster_address, tls_disable: true } };
    const config = {
      storage,
      listener,
      disable_mlock: true,
      api_addr: `http://${address}`,
      cluster_addr: `https://${cluster_address}`,
    };
    writeFileSync(join(cwd, `${node}.json`), JSON.stringify(config));
    stopAtEnd(start(PROGRAM, ['server', `-config=${node}.json`], { cwd }));
    return config.api_addr;
  });
  const healthIs = (node, status) =>
    until(async () => (await send(node, '/v1/sys/health').catch(() => undefined))?.status === status);

  await Promise.all([healthIs(active, 501), healthIs(standby, 501)]);
  const { keys, root_token: token } = await vaultClient(active).api('PUT', 'sys/init', {
    secret_shares: 1,
    secret_threshold: 1,
  });
  for (const [node, status] of [
    [active, 200],
    [standby, 429],
  ]) {
    await vaultClient(node).api('PUT', 'sys/unseal', { key: keys[0] });
    await healthIs(node, status);
  }
  await vaultClient(active).request('POST', 'sys/mounts/kv', { type: 'kv', options: { version: '2' } }, token);
  return { standby, token };
}
