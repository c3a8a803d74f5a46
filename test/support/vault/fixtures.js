import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, inject } from 'vitest';
import { mount, stopAtEnd } from '../fixtures.js';
import { startVault } from './server.js';
import { startServiceAccount } from './service-account.js';

/** One Vault for the tests of a file. The result is filled in before the first of them. */
export function useVault() {
  const vault = {
    /** A KV engine of its own. */
    async engine(secrets = {}, version = 2, name = undefined) {
      const engine = await vault.createEngine(version, name);
      await engine.putAll(secrets);
      const args = (address = vault.address) => ['--backend', 'vault', '--address', address, '--prefix', engine.name];
      return {
        ...engine,
        args,
        mount: (more = [], { token = 'root', address, env, ...options } = {}) =>
          mount([...args(address), ...more], { ...options, env: { VAULT_TOKEN: token, ...env } }),
      };
    },

    /** Enables an auth method, and gives its path. */
    async enableAuth(type, path = `${type}-${randomUUID()}`) {
      await vault.api('POST', `sys/auth/${path}`, { type });
      return path;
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
  beforeAll(async () => void Object.assign(vault, await startVault(inject('certificates'))));
  afterAll(() => vault.stop?.());
  return vault;
}
