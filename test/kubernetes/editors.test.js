import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { EDITORS } from '../support/editors.js';
import { tokenOf } from '../support/kubernetes/client.js';
import { IS_REAL, useCluster } from '../support/kubernetes/fixtures.js';
import { makeTempDir, mountAt, removeTempDir } from '../support/kvfs.js';
import { sh } from '../support/processes.js';

const cluster = useCluster();
const CHOSEN = IS_REAL ? EDITORS : EDITORS.filter(([name]) => /^(vim, backupcopy=no|sed|mktemp|a write)/.test(name));
const METADATA = {
  labels: { app: 'shop' },
  annotations: { 'example.test/note': 'keep me' },
  finalizers: ['example.test/hold'],
  ownerReferences: [{ apiVersion: 'v1', kind: 'Pod', name: 'owner', uid: 'd9607e19-f88f-11e6-a518-42010a800195' }],
};

describe.for([['fields', 'secrets'], ['json', 'secrets'], ...(IS_REAL ? [['yaml', 'configmaps']] : [])])(
  'with --format %s a save in %s changes one key, and nothing else',
  ([format, kind]) => {
    const work = makeTempDir();
    let namespace, mount;
    beforeAll(async () => {
      namespace = await cluster.namespace();
      await sh(`mkdir mount; echo ${tokenOf('admin')} > token`, work);
      const args = ['--backend', 'kubernetes', '--address', cluster.address, '--ca-cert', cluster.certificates.ca];
      const chosen = ['--token-file', `${work}/token`, '--prefix', `${namespace.name}/${kind}`, '--format', format];
      mount = await mountAt(`${work}/mount`, [...args, ...chosen]);
    });
    afterAll(() => mount?.stop().finally(() => removeTempDir(work)));

    test.for(CHOSEN.map(([title, edit], index) => [title, edit, `db-${index}`]))('%s', async ([, edit, name]) => {
      const more = { metadata: METADATA, ...(kind === 'secrets' && { type: 'example.test/login' }) };
      const before = await namespace.put(`${kind}/${name}`, { password: 'old', user: 'shop' }, more);
      const [dir, file] = format === 'fields' ? [mount.path(name), 'password'] : [mount.dir, name];
      await expect.poll(() => mount.trySh(`cat ${dir}/${file}`)).toMatchObject({ code: 0 });
      expect(await edit(dir, file)).toMatchObject({ code: 0 });
      // vim ends a file with a newline, which a key keeps.
      const fields = { password: expect.stringMatching(/^new\n?$/), user: 'shop' };
      expect(await namespace.fields(`${kind}/${name}`)).toEqual(fields);
      const { type, metadata } = await namespace.object(`${kind}/${name}`);
      expect({ type, metadata }).toMatchObject({
        type: before.type,
        metadata: { ...METADATA, uid: before.metadata.uid },
      });
    });

    test('no temporary file is left in the cluster, and no error is logged', async () => {
      const { code, stderr } = await mount.stop();
      expect([code, stderr.match(/.* error .*/g)]).toEqual([0, null]);
      const names = await namespace.names(kind);
      expect(names.filter((name) => !/^db-\d+$/.test(name))).toEqual([]);
      for (const name of names)
        expect(Object.keys(await namespace.fields(`${kind}/${name}`)).sort()).toEqual(['password', 'user']);
    });
  },
);
