import type { Credentials } from '../backends/backend.js';
import { BACKENDS } from '../backends/registry.js';

/** The variables of the options that any backend may take a credential from. */
const OWN: Credentials = {
  variables: ['KVFS_TOKEN_FILE', 'KVFS_CREDENTIAL_FILE', 'KVFS_CLIENT_KEY', 'KVFS_ROLE', 'KVFS_ROLE_FILE'],
  urls: ['KVFS_ADDRESS', 'KVFS_PROXY'],
};

/** The variables in `env` that hold a credential for any backend, chosen or not, or say where one is. */
export function credentialsIn(env: NodeJS.ProcessEnv): string[] {
  const all: Credentials[] = [OWN, ...Object.values(BACKENDS).map(({ credentials }) => credentials)];
  return all.flatMap(({ variables, urls = [] }) => [...variables, ...urls.filter((name) => env[name]?.includes('@'))]);
}
