import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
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

const CONSUL_RULES = [...readFileSync(join(ROOT, 'docs/consul.md'), 'utf8').matchAll(/^\| .* \| `(key.*})` \|$/gm)];

test.for([
  [0, { sync: 0, port: 1, other: 1 }],
  [1, { sync: 0, port: 0, other: 0 }],
  [2, { port: 0, other: 1 }],
])('row %i of the policies in docs/consul.md gives the exit codes %j', async ([row, expected]) => {
  const consul = await useConsul({ 'app/port': 'old', 'app/other': 'old' }, { acls: true });
  const { secret } = await consul.createToken(CONSUL_RULES[row][1].replace('"app/', `"${consul.prefix}app/`));
  const env = { CONSUL_HTTP_ADDR: consul.address, CONSUL_HTTP_TOKEN: secret, EDITOR: 'sed -i s/old/new/' };
  const app = `${consul.prefix}app`;
  const argsOf = (use) => (use === 'sync' ? ['sync', '--once', '--prefix', app, tempDir()] : ['edit', `${app}/${use}`]);
  const codes = Object.keys(expected).map(async (use) => [use, (await kvfs(argsOf(use), { env })).code]);
  expect(Object.fromEntries(await Promise.all(codes))).toEqual(expected);
});
