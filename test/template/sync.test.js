import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { consulClient, startConsul } from '../support/consul.js';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { output, ROOT } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';
import { PROGRAM } from '../support/vault/server.js';
import { FIXTURES, NAMES, readFixture, SEED, seedStores } from './agent-fixtures.js';

const vault = useVault();

test('one `kvfs sync --once` writes the files that Vault Agent wrote', async () => {
  // The templates name their keys from the root, so they need a Consul of their own.
  const consul = stopAtEnd(await startConsul());
  await seedStores(consulClient(consul.address), vault);
  const names = NAMES.filter((name) => PROGRAM || !name.startsWith('real-'));
  const flags = names.flatMap((name) => ['--template', `${join(FIXTURES, name)}.tmpl:${name}`]);
  const dir = tempDir();
  const env = { ...SEED.env, CONSUL_HTTP_ADDR: consul.address, VAULT_ADDR: vault.address, VAULT_TOKEN: 'root' };
  await output(process.execPath, [join(ROOT, 'bin/kvfs.js'), 'sync', dir, '--once', ...flags], { env });
  const all = (read) => Object.fromEntries(names.map((name) => [name, read(name).toString('latin1')]));
  expect(all((name) => readFileSync(join(dir, name)))).toEqual(all((name) => readFixture(`${name}.out`)));
});
