import { describe, expect, test } from 'vitest';
import { EDITORS } from '../support/editors.js';
import { openFile } from '../support/fixtures.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const SECRET = { password: 'old', ports: [1, 2], tls: true };
const BASIC = EDITORS.filter(([name]) => /^(vim, backupcopy=no|sed)/.test(name));

describe.for([
  ['json', 'app/db', EDITORS, false],
  ['json', 'app/db', BASIC, true],
  ['yaml', 'app/db', BASIC, false],
  ['fields', 'app/db/password', BASIC, false],
])(
  'a save is one new version under cas_required, with --format %s (case %$)',
  ([format, file, editors, isHeldOpen]) => {
    test.for(editors)('%s', async ([, edit]) => {
      const kv = await vault.engine({ 'app/db': SECRET });
      await vault.api('POST', `${kv.name}/config`, { cas_required: true });
      const mount = await kv.mount(['--format', format]);
      const reader = isHeldOpen && (await openFile(mount.path(file)));
      const [, dir, name] = /(.*)\/(.*)/.exec(mount.path(file));
      expect(await edit(dir, name)).toMatchObject({ code: 0 });
      if (reader) await reader.close();
      const { code, stderr } = await mount.stop();
      expect([code, stderr.match(/.* error .*/g)]).toEqual([0, null]);
      // vim ends a file with a newline, which a field keeps.
      expect(await kv.get('app/db')).toEqual({ ...SECRET, password: expect.stringMatching(/^new\n?$/) });
      expect([await kv.version('app/db'), await kv.list(), await kv.list('app/')]).toEqual([2, ['app/'], ['db']]);
    });
  },
);

test.for(BASIC)('%s saves to KV v1', async ([, edit]) => {
  const kv = await vault.engine({ db: SECRET }, 1);
  const mount = await kv.mount();
  expect(await edit(mount.dir, 'db')).toMatchObject({ code: 0 });
  await mount.stop();
  expect([await kv.get('db'), await kv.list()]).toEqual([{ ...SECRET, password: 'new' }, ['db']]);
});
