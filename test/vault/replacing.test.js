import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { has, testOf } from '../support/drivers.js';
import { openFile, outcome, tempFile } from '../support/fixtures.js';
import { replace, REPLACERS } from '../support/replacers.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('broken JSON never costs a KV v1 secret its value, whichever program brings it', async () => {
  const kv = await vault.engine({ k: { n: 0 } }, 1);
  const mount = await kv.mount();
  for (const [n, [name, script]] of REPLACERS.entries()) {
    await replace(mount, script, '{"n": 1,,}');
    expect(await kv.get('k'), name).toEqual({ n });
    expect(await replace(mount, script, `{"n": ${n + 1}}`), name).toMatchObject({ code: 0 });
    expect(await kv.get('k'), name).toEqual({ n: n + 1 });
  }
  await fs.unlink(mount.path('k'));
  expect(await outcome(fs.writeFile(mount.path('k'), '{'))).toBe('EINVAL');
  expect(await kv.get('k')).toEqual({ n: REPLACERS.length });
});

testOf('callers')('a token that may update but not delete replaces a secret, and rm says that it may not', async () => {
  const kv = await vault.engine({ k: { n: 0 } });
  const token = await vault.createToken({
    [`${kv.name}/data/*`]: 'read update',
    [`${kv.name}/metadata/*`]: 'read list',
  });
  const mount = await kv.mount([], { token });
  for (const [n, [name, script]] of REPLACERS.entries()) {
    expect(await replace(mount, script, `{"n": ${n + 1}}`), name).toMatchObject({ code: 0 });
    expect([await kv.get('k'), await kv.version('k')], name).toEqual([{ n: n + 1 }, n + 2]);
  }
  expect((await mount.trySh('rm k')).stderr).toContain('Permission denied');
});

testOf('callers')('a script and its children write one version of a JSON secret', async () => {
  const kv = await vault.engine({ k: { n: 0 } });
  const mount = await kv.mount();
  await mount.sh(`sh -e ${tempFile(`echo '{'; /bin/echo '"n":'; true > /dev/null; /bin/echo 1; echo '}'`)} > k`);
  expect([await kv.get('k'), await kv.version('k')]).toEqual([{ n: 1 }, 2]);
});

testOf('callers')('a writer that is killed leaves a secret alone, even after it has written valid JSON', async () => {
  const kv = await vault.engine({ k: { n: 0 } });
  const mount = await kv.mount();
  await mount.trySh(`sh -c 'exec > k; echo {}; kill -9 $$'`);
  expect([await mount.sh('cat k > /dev/null; cat .kvfs/unsaved/*'), await kv.version('k')]).toEqual(['{}\n', 1]);
});

test('a temporary file may be built up by appends that are no JSON yet, and by several handles', async () => {
  const kv = await vault.engine({ k: { n: 0 } });
  const mount = await kv.mount();
  const first = await openFile(mount.path('k.tmp'), 'wx+');
  await mount.sh(`echo '{' > k.tmp; echo '"n":' >> k.tmp; echo '1}' | dd of=k.tmp bs=1 seek=7 status=none`);
  await first.close();
  await fs.rename(mount.path('k.tmp'), mount.path('k'));
  expect([await kv.get('k'), await kv.list()]).toEqual([{ n: 1 }, ['k']]);
});

test('an empty file does not clear a secret, and makes a new one without fields', async () => {
  const kv = await vault.engine({ k: { n: 0 } });
  const mount = await kv.mount();
  const { stderr } = await mount.trySh(`cp ${tempFile('')} k; touch new; cat k new`);
  if (has('callers')) expect(stderr).toContain('Invalid argument');
  // Without its caller, an empty file is stored at its release, which nobody waits for.
  else await expect.poll(() => kv.get('new')).toBeDefined();
  expect([await kv.get('k'), await kv.get('new')]).toEqual([{ n: 0 }, {}]);
});

test('a token that may create but not read gets EACCES, and not "Is a directory"', async () => {
  const kv = await vault.engine();
  const mount = await kv.mount([], { token: await vault.createToken({ [`${kv.name}/data/*`]: 'create' }) });
  expect((await mount.trySh('echo {} > k')).stderr).toContain('Permission denied');
});
