import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { createNomadStore } from '../../../src/index.ts';
import { withPrefix } from '../../../src/store/prefix.ts';
import { mount } from '../fixtures.js';
import { startNomad } from './server.js';

/** One Nomad for a test file. `tree(variables)` gives a directory of its own in it. */
export function useNomad() {
  const nomad = { tree };
  beforeAll(async () => void Object.assign(nomad, await startNomad()), 90_000);
  afterAll(() => nomad.stop());

  async function tree(variables = {}) {
    const prefix = `${randomUUID()}/`;
    const put = (path, items) => nomad.put(prefix + path, items);
    for (const [path, items] of Object.entries(variables)) await put(path, items);
    const args = ['--backend', 'nomad', '--prefix', prefix];
    const env = { NOMAD_ADDR: nomad.address, NOMAD_TOKEN: nomad.token };
    return {
      prefix,
      args,
      env,
      put,
      get: async (path) => (await nomad.api('GET', `var/${prefix}${path}`))?.Items,
      paths: async () => (await nomad.api('GET', `vars?prefix=${prefix}`)).map(({ Path }) => Path.slice(prefix.length)),
      tokenFor: (rules) =>
        nomad.createToken(Object.fromEntries(Object.entries(rules).map(([path, list]) => [prefix + path, list]))),
      mount: (more = [], own = {}) => mount([...args, ...more], { env: { ...env, ...own } }),
      async open(options) {
        const store = await createNomadStore({ env, ...options });
        onTestFinished(() => store.close());
        return withPrefix(store, options?.prefix ?? prefix);
      },
    };
  }

  return nomad;
}
