import { choice, file, list, text, value } from '../../base/option.js';
import { MiB } from '../../base/units.js';
import type { Backend } from '../backend.js';
import type { VaultOptions } from './settings.js';

const vaultAndBao = (ends: string): string[] => ends.split(' ').flatMap((end) => [`VAULT_${end}`, `BAO_${end}`]);

export const vault = {
  title: 'Vault',
  options: {
    auth: choice(
      'The auth method to log in with. Default: token',
      ['token', 'approle', 'kubernetes', 'jwt', 'userpass', 'ldap', 'cert'],
      { synonyms: { k8s: 'kubernetes', kube: 'kubernetes' }, elsewhere: ['method', 'auth-method', 'login'] },
    ),
    authPath: text("Where the auth method is mounted. Default: the method's name"),
    authNamespace: text('The namespace to log in to; / is the root. Default: --namespace'),
    role: text('The role; for approle the role ID, and for userpass and ldap the user', {
      elsewhere: ['role-id', 'username'],
    }),
    roleFile: file('A file that holds --role', { elsewhere: ['role-id-file'] }),
    credentialFile: file(
      'A file that holds the secret ID (plain or wrapped), JWT or password. It is read at every login',
      { elsewhere: ['secret-id-file', 'password-file', 'jwt-file'] },
    ),
    kvVersion: value<1 | 2>(
      'The KV version to assume for the first path segment, if Vault does not list its engines',
      '1 or 2',
      (given) => ([1, 2] as const).find((version) => String(version) === given.trim().replace(/^(kv-?)?v?/i, '')),
    ),
  },
  treeOptions: {
    dynamic: list(
      'Show a dynamic secret, such as a database login, as a file: NAME=PATH[?PARAMETERS]. Can be repeated',
    ),
  },
  takes: ['namespace', 'lazySize'],
  variables: {
    Address: ['VAULT_AGENT_ADDR', 'VAULT_ADDR'],
    Token: ['VAULT_TOKEN', 'VAULT_CONFIG_PATH', 'BAO_TOKEN_PATH'],
    Login: ['VAULT_ROLE_ID', 'VAULT_SECRET_ID', 'VAULT_JWT', 'VAULT_USERNAME', 'VAULT_PASSWORD'],
    'CA certificate': ['VAULT_CACERT', 'VAULT_CACERT_BYTES', 'VAULT_CAPATH'],
    'Client certificate': ['VAULT_CLIENT_CERT', 'VAULT_CLIENT_KEY', 'BAO_CLIENT_CERT_BYTES', 'BAO_CLIENT_KEY_BYTES'],
    'TLS server name': ['VAULT_TLS_SERVER_NAME'],
    'TLS verification': ['VAULT_SKIP_VERIFY'],
    Namespace: ['VAULT_NAMESPACE'],
    Proxy: ['VAULT_PROXY_ADDR', 'VAULT_HTTP_PROXY'],
  },
  variablesNote: 'Each VAULT_ name is also read as BAO_.',
  signs: /^(VAULT|BAO)_((AGENT_|PROXY_)?ADDR|TOKEN|NAMESPACE|CACERT)$/,
  typicalPaths: /^(secrets?|kv(-?v[12])?)\/$/,
  credentials: {
    variables: vaultAndBao('TOKEN TOKEN_PATH ROLE_ID SECRET_ID JWT USERNAME PASSWORD CLIENT_KEY CLIENT_KEY_BYTES'),
    urls: vaultAndBao('ADDR AGENT_ADDR PROXY_ADDR HTTP_PROXY'),
  },
  maxValueSize: MiB,
  defaultFormat: 'json',
  open: async (options: VaultOptions) => (await import('./store.js')).createVaultStore(options),
  describe: async (options: VaultOptions) => (await import('./describe.js')).describeSettings(options),
} satisfies Backend;
