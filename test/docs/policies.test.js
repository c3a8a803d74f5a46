import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const ROWS = [...readFileSync(join(ROOT, 'docs/vault.md'), 'utf8').matchAll(/^\| .* \| `secret\/(.*)` \| (.*) \|$/gm)];
/** One for each row. */
const USES = ['cat db', 'ls', 'sed -i s/1/2/ db', 'cp db new', 'mv db moved && rm moved'];

test.for([...USES.keys()])('row %i of the policies in docs/vault.md allows its use, and no later one', async (row) => {
  const kv = await vault.engine({ 'app/db': { a: '1' } });
  const rules = ROWS.slice(0, row + 1).map(([, path, words]) => [`${kv.name}/${path}`, words.replace(/[`,]/g, '')]);
  const token = await vault.createToken(Object.fromEntries(rules));
  const mount = await kv.mount(['--prefix', `${kv.name}/app`], { token });
  const allowed = [];
  for (const use of USES) allowed.push((await mount.trySh(use)).code === 0);
  expect(allowed).toEqual(ROWS.map((_, index) => index <= row));
});
