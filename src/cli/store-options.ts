import { DEFAULTS } from '../api/defaults.js';
import { BACKENDS, type BackendName } from '../backends/registry.js';
import { choice, duration, integer, list, text, toggle, value } from './option.js';

// The options that choose a store and say how to reach it. `--help` and docs/options.md are made from these tables.

const consul = { backends: ['consul'] };
const vault = { backends: ['vault'] };

export const STORE_OPTIONS = {
  backend: choice(
    'The store. memory is embedded, and keeps nothing. Default: consul',
    Object.keys(BACKENDS) as BackendName[],
  ),
  address: list('HOST:PORT, an http(s):// URL or unix:///PATH. Repeat it for failover'),
  prefix: value('The subtree to show', 'a path', (given) => given, { alias: 'root' }),
  tokenFile: text('A file that holds the token. It is read again when it changes'),
  namespace: text('The Consul or Vault namespace'),
  proxy: text('An http://, https:// or socks5:// proxy for all requests'),
  caCert: text('A PEM file, or a directory of them, with the authorities to trust'),
  clientCert: text('A PEM certificate, for mutual TLS'),
  clientKey: text('Its PEM key'),
  tlsServerName: text("The name to expect in the server's certificate"),
  tlsSkipVerify: toggle("Do not verify the server's certificate"),
  timeout: duration(
    `The most that one operation waits, retries included. Default: ${DEFAULTS.timeout / 1000}s`,
    '100ms',
    '1h',
  ),
  maxRequests: integer('Requests in flight. Default: 32', 1, 128),
  rateLimit: integer('Requests a second. Default: no limit', 1, 1_000_000),
};

export const CONSUL_OPTIONS = {
  datacenter: text("The datacenter. Default: the agent's", consul),
  partition: text('The admin partition', consul),
  consistency: choice('The consistency mode of reads', ['default', 'consistent', 'stale'], consul),
};

export const VAULT_OPTIONS = {
  format: choice('How a secret shows. Default: json', ['json', 'yaml', 'env', 'fields'], vault),
  auth: choice(
    'How to log in. Default: token',
    ['token', 'approle', 'kubernetes', 'jwt', 'userpass', 'ldap', 'cert'],
    vault,
  ),
  authPath: text("Where the auth method is mounted. Default: the method's name", vault),
  authNamespace: text('The namespace to log in to; / is the root. Default: --namespace', vault),
  role: text('The role; for approle the role ID, and for userpass and ldap the user', vault),
  roleFile: text('A file that holds --role', vault),
  credentialFile: text(
    'A file that holds the secret ID (plain or wrapped), JWT or password. It is read at every login',
    vault,
  ),
  kvVersion: value<1 | 2>(
    'If Vault names no engines, take the first path segment for one of this version',
    '1 or 2',
    (given) => ([1, 2] as const).find((version) => String(version) === given),
    vault,
  ),
};

export const DYNAMIC_OPTIONS = {
  dynamic: list('NAME=PATH[?PARAMETERS]: show a leased credential or a certificate as NAME. Can be repeated', vault),
};
