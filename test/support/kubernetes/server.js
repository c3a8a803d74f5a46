import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startEtcd } from '../etcd.js';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { freePorts, output, start, until } from '../processes.js';
import { findApiServer } from './build.js';
import { clusterClient, tokenOf, USERS } from './client.js';

/** Starts a real API server with RBAC, on an etcd of its own. Gives what a client needs, and `stop`. */
export async function startApiServer(certificates) {
  const program = await findApiServer();
  const dir = makeTempDir();
  const [tokens, key] = [join(dir, 'tokens.csv'), join(dir, 'accounts.key')];
  writeFileSync(
    tokens,
    USERS.map((user) => `${tokenOf(user)},${user},${user}${user === 'admin' ? ',system:masters' : ''}\n`).join(''),
  );
  writeFileSync(
    key,
    generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ type: 'pkcs1', format: 'pem' }),
  );
  const etcd = await startEtcd();
  const [port] = await freePorts(1);
  const flags = {
    'etcd-servers': etcd.url,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'endpoint-reconciler-type': 'none',
    'secure-port': port,
    'tls-cert-file': certificates.server.cert,
    'tls-private-key-file': certificates.server.key,
    'client-ca-file': certificates.ca,
    'token-auth-file': tokens,
    'authorization-mode': 'RBAC',
    'service-account-key-file': key,
    'service-account-signing-key-file': key,
    'service-account-issuer': 'https://issuer.example.test',
    // ConfigMaps are watched in etcd itself, where a test can drop their history.
    'watch-cache-sizes': 'configmaps#0',
    'service-cluster-ip-range': '192.0.2.0/24',
  };
  const server = start(
    program,
    Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
  );
  const stop = async () => {
    await server.stop('SIGKILL');
    await Promise.all([etcd.stop(), removeTempDir(dir)]);
  };
  const cluster = { address: `https://127.0.0.1:${port}`, certificates, etcd: etcd.url };
  const isReady = () =>
    clusterClient(cluster)
      .send('GET', '/readyz')
      .then(
        ({ status }) => status === 200,
        () => false,
      );
  try {
    await until(() => !server.isRunning() || isReady(), 'the API server to start', 180_000);
    if (!server.isRunning()) throw new Error(`kube-apiserver ended: ${(await server.ended).stderr.slice(-2000)}`);
    return { cluster, version: (await output(program, ['--version'])).trim().split(' ').at(-1), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
