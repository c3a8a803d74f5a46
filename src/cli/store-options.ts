import { DEFAULTS } from '../api/defaults.js';
import type { Backend } from '../backends/backend.js';
import { ALL_BACKENDS, BACKENDS, DEFAULT_BACKEND, type BackendName } from '../backends/registry.js';
import { choice, duration, file, integer, list, text, toggle, value, type Options } from '../base/option.js';

// The options that choose a store and say how to reach it. `--help` and docs/options.md are made from these tables.

/** Such as `json for Vault and Nomad, fields for Kubernetes`. */
export function byBackend(valueOf: (backend: Backend) => string | undefined): string {
  const titles = new Map<string, string[]>();
  for (const [, backend] of ALL_BACKENDS) {
    const one = valueOf(backend);
    if (one !== undefined) titles.set(one, [...(titles.get(one) ?? []), backend.title]);
  }
  return [...titles].map(([one, those]) => `${one} for ${those.join(' and ')}`).join(', ');
}

export const STORE_OPTIONS = {
  backend: choice(
    `The store. memory is embedded, and keeps nothing. Default: ${DEFAULT_BACKEND}`,
    Object.keys(BACKENDS) as BackendName[],
    {
      synonyms: {
        k8s: 'kubernetes',
        kube: 'kubernetes',
        openbao: 'vault',
        bao: 'vault',
        mem: 'memory',
        inmem: 'memory',
      },
      elsewhere: ['store', 'type', 'vault', 'consul'],
    },
  ),
  address: list('HOST:PORT, an http(s):// URL or unix:///PATH. Repeat it for failover', {
    elsewhere: ['http-addr', 'agent-address', 'vault-addr', 'consul-addr', 'url', 'host', 'server', 'endpoints'],
  }),
  prefix: value('The directory of the store to show, such as app or secret/app', 'a path', (given) => given, {
    alias: 'root',
    elsewhere: ['path', 'mount'],
  }),
  format: choice(
    `The file format of a record of fields. Default: ${byBackend(({ defaultFormat }) => defaultFormat)}`,
    ['json', 'yaml', 'env', 'fields'],
    { synonyms: { yml: 'yaml', dotenv: 'env', field: 'fields' } },
  ),
  tokenFile: file('A file that holds the token. It is read again when it changes'),
  namespace: text('The namespace, in a store that has them', { elsewhere: ['ns', 'n'] }),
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

type Declared<B> = (B extends { options: infer O } ? O : unknown) & (B extends { treeOptions: infer O } ? O : unknown);

/** The options of all backends, as one table. */
export type BackendFlags = {
  [Name in BackendName]: (all: Declared<(typeof BACKENDS)[Name]>) => void;
}[BackendName] extends (all: infer All) => void
  ? All
  : never;

/** The options of the store and of each backend, by their heading in `--help`. A command may describe some its own way. */
export function storeGroups(shows: 'key' | 'tree', descriptions: Record<string, string> = {}): Record<string, Options> {
  const described = (options: Options): Options =>
    Object.fromEntries(
      Object.entries(options).map(([name, one]) => [name, { ...one, describe: descriptions[name] ?? one.describe }]),
    );
  const own = ALL_BACKENDS.map(([, { title, options, treeOptions }]): [string, Options] => [
    title,
    described({ ...options, ...(shows === 'tree' && treeOptions) }),
  ]);
  return { Store: described(STORE_OPTIONS), ...Object.fromEntries(own) };
}
