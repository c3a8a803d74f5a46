import { makeCertificates } from '../../support/certificates.js';
import { startApiServer } from '../../support/kubernetes/server.js';
import { makeTempDir, removeTempDir } from '../../support/kvfs.js';

/** Starts the API server that the tests in test/kubernetes then use in place of their stand-in. */
export default async function setup({ provide }) {
  const dir = makeTempDir();
  const { cluster, version, stop } = await startApiServer(await makeCertificates(dir));
  console.log(`Node ${process.version}; kube-apiserver ${version}`);
  provide('kubernetes', cluster);
  return () => Promise.all([stop(), removeTempDir(dir)]);
}
