import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { makeCertificates } from './certificates.js';
import { ACLS, startConsul } from './consul.js';
import { findConsul } from './downloads.js';
import { findEtcd } from './etcd.js';
import { makeTempDir, removeTempDir } from './kvfs.js';
import { output } from './processes.js';
import { describeVault } from './vault/server.js';

/** Starts the two Consul agents that tests share. Each test has a prefix of its own. */
export default async function setup({ provide }) {
  if (!existsSync('/dev/fuse')) throw new Error('the tests need /dev/fuse');
  const consul = (await output(await findConsul(), ['version'])).split('\n')[0];
  const etcd = (await output((await findEtcd()).etcd, ['--version'])).split('\n')[0];
  console.log(`Node ${process.version}; ${consul}; ${etcd}; Vault: ${await describeVault()}`);

  const dir = makeTempDir();
  const certificates = await makeCertificates(dir);
  const socket = join(dir, 'consul.sock');
  const [open, guarded] = await Promise.all([
    startConsul({ addresses: { http: `127.0.0.1 unix://${socket}` } }),
    startConsul({
      ...ACLS,
      ca_file: certificates.ca,
      cert_file: certificates.server.cert,
      key_file: certificates.server.key,
      verify_incoming_https: true,
    }),
  ]);
  provide('certificates', certificates);
  provide('consul', { open: open.address, socket, guarded: guarded.address, secure: guarded.secureAddress });
  return async () => {
    await Promise.all([open.stop(), guarded.stop()]);
    await removeTempDir(dir);
  };
}
