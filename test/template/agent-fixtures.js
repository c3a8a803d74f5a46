import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/processes.js';

export const FIXTURES = join(ROOT, 'test/fixtures/templates');

export const readFixture = (name) => readFileSync(join(FIXTURES, name));

/** `env` has variables, `consul` keys, and `vault` engines whose secrets are lists of versions, as JSON text. */
export const SEED = JSON.parse(readFixture('seed.json'));

/** NAME.tmpl gave NAME.out in a real Vault Agent. Those named `real-…` use endpoints that the stand-in lacks. */
export const NAMES = readdirSync(FIXTURES)
  .filter((file) => file.endsWith('.tmpl'))
  .map((file) => file.slice(0, -'.tmpl'.length));

/** What a request's reply is kept under in `replies.json`. */
export const idOf = ({ path, query, data }) => JSON.stringify({ path, query, data });

export const KEYS = Object.fromEntries(
  Object.entries(SEED.consul).map(([key, value]) => [key, value.base64 ? Buffer.from(value.base64, 'base64') : value]),
);

/** Fills a Consul, which must have nothing else below `app`, `conf` and the like, and a Vault. Both are test clients. */
export async function seedStores(consul, vault) {
  await consul.putAll(KEYS);
  for (const [name, { version, secrets }] of Object.entries(SEED.vault)) {
    await vault.createEngine(version, name);
    for (const [path, versions] of Object.entries(secrets))
      for (const json of versions)
        await vault.api(
          'POST',
          ...(version === 2 ? [`${name}/data/${path}`, `{"data":${json}}`] : [`${name}/${path}`, json]),
        );
  }
}
