import { DEFAULTS } from '../api/defaults.js';
import { BACKENDS, type BackendName } from '../backends/registry.js';
import { choice, duration, file, integer, list, text, toggle, value } from './option.js';

// The options that choose a store and say how to reach it. `--help` and docs/options.md are made from these tables.

const consul = { backends: ['consul'] };
const vault = { backends: ['vault'] };

export const STORE_OPTIONS = {
  backend: choice(
    'The store. memory is embedded, and keeps nothing. Default: consul',
    Object.keys(BACKENDS) as BackendName[],
    {
      synonyms: { openbao: 'vault', bao: 'vault', mem: 'memory', inmem: 'memory' },
      elsewhere: ['store', 'type', 'vault', 'consul'],
    },
  ),
  address: list('HOST:PORT, an http(s):// URL or unix:///PATH. Repeat it for failover', {
    elsewhere: ['http-addr', 'agent-address', 'vault-addr', 'consul-addr', 'url', 'host', 'server'],
  }),
  prefix: value('The directory of the store to show, such as app or secret/app', 'a path', (given) => given, {
    alias: 'root',
    elsewhere: ['path', 'mount'],
  }),
  tokenFile: file('A file that holds the token. It is read again when it changes'),
  namespace: text('The Consul or Vault namespace', { elsewhere: ['ns'] }),
  proxy: text('An http://, https:// or socks5:// proxy for all requests'),
  caCert: file('The CA certificate to trust: a PEM file, or a directory of them', {
    elsewhere: ['ca-file', 'ca-path', 'ca'],
  }),
  clientCert: file('A PEM client certificate, for mutual TLS', { elsewhere: ['cert'] }),
  clientKey: file("The client certificate's private key", { elsewhere: ['key'] }),
  tlsServerName: text("The name to expect in the server's certificate"),
  tlsSkipVerify: toggle("Do not verify the server's certificate", {
    elsewhere: ['insecure', 'k', 'skip-verify', 'no-check-certificate'],
  }),
  timeout: duration(
    `The most that one operation waits, retries included. Default: ${DEFAULTS.timeout / 1000}s`,
    '100ms',
    '1h',
  ),
  maxRequests: integer('The most requests in flight. Default: 32', 1, 128),
  rateLimit: integer('The most requests a second. Default: no limit', 1, 1_000_000),
};

export const CONSUL_OPTIONS = {
  datacenter: text("The datacenter. Default: the agent's", { ...consul, elsewhere: ['dc'] }),
  partition: text('The admin partition', consul),
  consistency: choice('The consistency mode of reads', ['default', 'consistent', 'stale'], {
    ...consul,
    elsewhere: ['stale'],
  }),
};

export const VAULT_OPTIONS = {
  format: choice('The file format of secrets. Default: json', ['json', 'yaml', 'env', 'fields'], {
    ...vault,
    synonyms: { yml: 'yaml', dotenv: 'env', field: 'fields' },
  }),
  auth: choice(
    'The auth method to log in with. Default: token',
    ['token', 'approle', 'kubernetes', 'jwt', 'userpass', 'ldap', 'cert'],
    { ...vault, synonyms: { k8s: 'kubernetes', kube: 'kubernetes' }, elsewhere: ['method', 'auth-method', 'login'] },
  ),
  authPath: text("Where the auth method is mounted. Default: the method's name", vault),
  authNamespace: text('The namespace to log in to; / is the root. Default: --namespace', vault),
  role: text('The role; for approle the role ID, and for userpass and ldap the user', {
    ...vault,
    elsewhere: ['role-id', 'username'],
  }),
  roleFile: file('A file that holds --role', { ...vault, elsewhere: ['role-id-file'] }),
  credentialFile: file(
    'A file that holds the secret ID (plain or wrapped), JWT or password. It is read at every login',
    { ...vault, elsewhere: ['secret-id-file', 'password-file', 'jwt-file'] },
  ),
  kvVersion: value<1 | 2>(
    'The KV version to assume for the first path segment, if Vault does not list its engines',
    '1 or 2',
    (given) => ([1, 2] as const).find((version) => String(version) === given.trim().replace(/^(kv-?)?v?/i, '')),
    vault,
  ),
};

export const DYNAMIC_OPTIONS = {
  dynamic: list(
    'Show a dynamic secret, such as a database login, as a file: NAME=PATH[?PARAMETERS]. Can be repeated',
    vault,
  ),
};
