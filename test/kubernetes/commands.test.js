import { expect, test } from 'vitest';
import { tokenOf } from '../support/kubernetes/client.js';
import { useCluster } from '../support/kubernetes/fixtures.js';
import { writeKubeconfig } from '../support/kubernetes/kubeconfig.js';
import { kvfs } from '../support/kvfs.js';

const cluster = useCluster();

test('edit, exec and doctor work from a kubeconfig', async () => {
  const namespace = await cluster.namespace({ 'secrets/db': { PASSWORD: 'old', USER_NAME: 'old' } });
  const KUBECONFIG = writeKubeconfig(cluster, { prod: { token: tokenOf('admin') } });
  const env = { KUBECONFIG, KVFS_BACKEND: 'kubernetes', EDITOR: 'sed -i s/old/new/' };
  const db = `${namespace.name}/secrets/db`;

  const edited = await kvfs(['edit', `${db}/PASSWORD`], { env });
  expect(edited).toMatchObject({ code: 0, stdout: expect.stringContaining('context "prod"') });
  expect(await namespace.fields('secrets/db')).toEqual({ PASSWORD: 'new', USER_NAME: 'old' });
  expect(await kvfs(['edit', '--format', 'yaml', db], { env })).toMatchObject({ code: 0 });

  const [ran, doctor] = await Promise.all([
    kvfs(['exec', '--prefix', db, '--', 'printenv', 'PASSWORD', 'USER_NAME', 'KUBECONFIG'], { env }),
    kvfs(['doctor'], { env }),
  ]);
  expect(ran).toMatchObject({ code: 0, stdout: `new\nnew\n${KUBECONFIG}\n` });
  expect(doctor).toMatchObject({ code: 0, stdout: expect.stringMatching(/context +"prod".*ok +token/s) });
  expect(doctor.stdout).not.toMatch(/t0ken|BEGIN/);
});

test.for([
  ['NS/secret/db', 'Did you mean "secrets" for "secret"?'],
  ['secrets/db', 'paths are NAMESPACE/secrets/NAME'],
  ['NSx/secrets', 'has no namespace "NSx". Did you mean "NS"?'],
])('--prefix %s is refused with the reason', async ([prefix, reason]) => {
  const { name } = await cluster.namespace();
  const result = await cluster.kvfs(['exec', '--prefix', prefix.replace('NS', name), '--', 'true']);
  expect(result).toMatchObject({ stderr: expect.stringContaining(reason.replaceAll('NS', name)) });
  expect(result.code).not.toBe(0);
});
