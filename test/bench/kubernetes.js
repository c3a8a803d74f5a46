// 1,000 keys in Secrets on a real API server, which is built first unless `npm run test:system` has done so.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeCertificates } from '../support/certificates.js';
import { findApiServer } from '../support/kubernetes/build.js';
import {
  clusterClient,
  encoded,
  isWatch,
  makeNamespace,
  startPlainFront,
  tokenOf,
} from '../support/kubernetes/client.js';
import { startApiServer } from '../support/kubernetes/server.js';
import { startProxy } from '../support/proxy.js';
import { changeDelay, coldGrep, DISTANCE } from './remote.js';
import { directory, keyName, own, VALUE } from './subjects.js';

const fieldsOf = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [keyName(n), VALUE]));

export default async function kubernetes() {
  const missing = await findApiServer().then(
    () => undefined,
    (error) => error,
  );
  if (missing) return console.log(`Not measured: ${missing.message}`);
  const dir = directory();
  const { cluster, version } = own(await startApiServer(await makeCertificates(dir)));
  console.log(`kube-apiserver ${version}, on etcd without fsync\n`);
  writeFileSync(join(dir, 'token'), tokenOf('admin'));
  const argsFor = (address, { name }) => [
    ...['--backend', 'kubernetes', '--address', address, '--prefix', `${name}/secrets`],
    ...['--token-file', join(dir, 'token'), '--ca-cert', cluster.certificates.ca],
  ];

  const front = own(await startPlainFront(cluster));
  const proxy = own(await startProxy(front.address, { delay: DISTANCE, streams: isWatch }));
  const trees = {};
  for (const objects of [10, 200, 1000]) {
    const namespace = await makeNamespace(cluster, `with-${objects}`);
    for (let n = 0; n < objects; n++) await namespace.put(`secrets/secret-${n}`, fieldsOf(1000 / objects));
    trees[`${objects} Secrets`] = { args: argsFor(proxy.address, namespace), count: 1000 };
  }
  await coldGrep(proxy, trees);

  const namespace = { name: 'with-200' };
  // Without a resourceVersion, a change is one request.
  const put = (text) =>
    clusterClient(cluster).api('PUT', `/api/v1/namespaces/${namespace.name}/secrets/secret-0`, {
      metadata: { name: 'secret-0' },
      data: encoded({ ...fieldsOf(5), [keyName(0)]: text }),
    });
  await changeDelay({ args: argsFor(cluster.address, namespace), path: `secret-0/${keyName(0)}`, put });
}
