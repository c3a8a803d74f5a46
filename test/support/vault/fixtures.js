import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, inject, onTestFinished } from 'vitest';
import { createLog } from '../../../src/base/log.ts';
import { callWithin, createVaultStore } from '../../../src/index.ts';
import { withPrefix } from '../../../src/store/prefix.ts';
import { remove, update } from '../../../src/store/update.ts';
import { consulClient } from '../consul.js';
import { mount, stopAtEnd } from '../fixtures.js';
import { send } from '../http.js';
import { startVault } from './server.js';
import { startServiceAccount } from './service-account.js';

export const call = (timeout = 10_000) => callWithin(timeout);

/** A store in this process, with its log in `logged`. `read`, `save` and `remove` do what a mount would. */
export async function openStore(address, options = {}) {
  const logged = [];
  const log = createLog({ format: 'text', write: (line) => logged.push(line) });
  const backend = await createVaultStore({ address: [address], token: 'root', env: {}, log, ...options });
  onTestFinished(() => backend.close());
  const store = withPrefix(backend, options.prefix);
  return {
    ...store,
    logged,
    names: async (dir = '') => (await store.list(dir, call())).names.toSorted(),
    read: async (key) => JSON.parse((await store.get(key, call()))?.value ?? null),
    async save(key, data) {
      const base = await store.get(key, call());
      return update(store, key, { base, modify: () => Buffer.from(JSON.stringify(data)) }, call());
    },
    remove: async (key) => remove(store, key, await store.get(key, call()), call()),
  };
}

export async function consulAccepts(token) {
  return (
    (await send(inject('consul').guarded, '/v1/acl/token/self', { headers: { 'x-consul-token': token } })).status ===
    200
  );
}

/** One Vault for the tests of a file. The result is filled in before the first of them. */
export function useVault(serverOptions) {
  const vault = {
    /** A KV engine of its own. */
    async engine(secrets = {}, version = 2, name = undefined) {
      const engine = await vault.createEngine(version, name);
      await engine.putAll(secrets);
      const args = (address = vault.address) => ['--backend', 'vault', '--address', address, '--prefix', engine.name];
      return {
        ...engine,
        args,
        open: ({ address = vault.address, ...options } = {}) => openStore(address, { prefix: engine.name, ...options }),
        mount: (more = [], { token = 'root', address, env, ...options } = {}) =>
          mount([...args(address), ...more], { ...options, env: { VAULT_TOKEN: token, ...env } }),
      };
    },

    /** Enables an auth method, and gives its path. */
    async enableAuth(type, path = `${type}-${randomUUID()}`) {
      await vault.api('POST', `sys/auth/${path}`, { type });
      return path;
    },

    /** Makes the AppRole `app`. Gives its path, the flags and variables that log in, and the same as a store's options. */
    async enableApprole(role) {
      const authPath = await vault.enableAuth('approle');
      const path = `auth/${authPath}/role/app`;
      await vault.api('POST', path, role);
      const env = { VAULT_ROLE_ID: (await vault.api('GET', `${path}/role-id`)).data.role_id };
      if (role.bind_secret_id !== false)
        env.VAULT_SECRET_ID = (await vault.api('POST', `${path}/secret-id`)).data.secret_id;
      return {
        path,
        env,
        args: ['--auth', 'approle', '--auth-path', authPath],
        options: { auth: 'approle', authPath, env },
      };
    },

    /** Vault issues tokens of a real Consul, which can say whether one has expired. Gives the path that issues them. */
    async enableConsulTokens(times) {
      const [engine, policies, { guarded }] = [randomUUID(), randomUUID(), inject('consul')];
      await consulClient(guarded).api('PUT', 'acl/policy', { Name: policies });
      await vault.api('POST', `sys/mounts/${engine}`, { type: 'consul' });
      await vault.api('POST', `${engine}/config/access`, { address: new URL(guarded).host, token: 'root' });
      await vault.api('POST', `${engine}/roles/app`, { policies, ...times });
      return `${engine}/creds/app`;
    },

    async enableKubernetes(role, settings, path = undefined) {
      const account = stopAtEnd(await startServiceAccount());
      path = await vault.enableAuth('kubernetes', path);
      await vault.api('POST', `auth/${path}/config`, { kubernetes_host: account.address, pem_keys: account.publicKey });
      const bounds = { bound_service_account_names: 'app', bound_service_account_namespaces: 'default' };
      await vault.api('POST', `auth/${path}/role/${role}`, { ...bounds, ...settings });
      return { path, account };
    },
  };
  beforeAll(async () => void Object.assign(vault, await startVault(inject('certificates'), serverOptions)));
  afterAll(() => vault.stop?.());
  return vault;
}
