import { UsageError } from '../../base/errors.js';
import type { Expiries } from '../../base/expiries.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import { systemCaPaths } from '../http/system-cas.js';
import type { TlsSettings } from '../http/tls.js';
import { byDefault, fromFlag, switchedOn, trimmed, type Found } from '../http/variables.js';
import type { RecordOptions } from '../records/store.js';
import { vaultVariables } from './variables.js';

export type AuthMethod = 'token' | 'approle' | 'kubernetes' | 'jwt' | 'userpass' | 'ldap' | 'cert';

export interface VaultOptions extends ConnectionOptions, RecordOptions {
  auth?: AuthMethod;
  /** Where the auth method is mounted, if not under its own name. */
  authPath?: string;
  /** The namespace of the auth method and the token, if it is not `namespace`. `/` is the root. */
  authNamespace?: string;
  /** The role; for `approle` the role ID, and for `userpass` and `ldap` the user. */
  role?: string;
  roleFile?: string;
  /** Holds the secret ID, JWT or password. It is read at every login. */
  credentialFile?: string;
  /** How long `createVaultStore` may take to try an AppRole without a secret ID, in ms. */
  timeout?: number;
  /** Asks a person for a credential that is given no other way. */
  prompt?: (question: string) => Promise<string>;
  /** For a Vault that does not say where its engines are: the first path segment is an engine of this version. */
  kvVersion?: 1 | 2;
  /** Dynamic secrets, each as `NAME=PATH[?PARAMETERS]`. */
  dynamic?: readonly string[];
  /** The directory in which dynamic secrets appear. */
  prefix?: string;
  /** Leave leases and the login's token alive on `close`. A function is asked then. */
  keepLeases?: boolean | (() => boolean);
  /** Renew each dynamic secret for as long as that helps, and never replace it: its user cannot take another. */
  pinLeases?: boolean;
  /** Is told how to find out when the token and the dynamic secrets end. */
  expiries?: Expiries;
  /** Above 0 the caller can do without Vault for a while, so an outage does not fail `createVaultStore`. */
  staleIfError?: number;
}

export interface VaultSettings {
  addresses: Address[];
  tls: TlsSettings;
  proxy: Found | undefined;
  namespace: Found | undefined;
  authNamespace: Found | undefined;
}

/** Fills in what the options leave out from the variables of the `vault` and `bao` CLIs. */
export function resolveSettings({ env = process.env, ...options }: VaultOptions): VaultSettings {
  const variable = vaultVariables(env);
  const addresses = options.address?.length
    ? options.address.map((value) => ({ value, source: '--address' }))
    : [variable('VAULT_AGENT_ADDR', 'VAULT_ADDR') ?? byDefault('127.0.0.1:8200')];
  const namespace = fromFlag('--namespace', options.namespace) ?? variable('VAULT_NAMESPACE');
  return {
    addresses: addresses.map((found) => parseAddress(found, { secure: true, port: 8200, apiRoot: /^\/v1$/ })),
    tls: {
      ca: fromFlag('--ca-cert', options.caCert) ?? variable('VAULT_CACERT', 'VAULT_CACERT_BYTES', 'VAULT_CAPATH'),
      systemCas: () => systemCaPaths(env),
      cert: fromFlag('--client-cert', options.clientCert) ?? variable('VAULT_CLIENT_CERT', 'VAULT_CLIENT_CERT_BYTES'),
      key: fromFlag('--client-key', options.clientKey) ?? variable('VAULT_CLIENT_KEY', 'VAULT_CLIENT_KEY_BYTES'),
      serverName: trimmed(fromFlag('--tls-server-name', options.tlsServerName) ?? variable('VAULT_TLS_SERVER_NAME')),
      skipVerify: switchedOn('--tls-skip-verify', options.tlsSkipVerify, variable('VAULT_SKIP_VERIFY'), true),
    },
    proxy: fromFlag('--proxy', options.proxy) ?? variable('VAULT_PROXY_ADDR', 'VAULT_HTTP_PROXY'),
    namespace: checkedNamespace(namespace),
    authNamespace: checkedNamespace(fromFlag('--auth-namespace', options.authNamespace) ?? namespace),
  };
}

/** Gives `undefined` for the root, which needs no header. */
function checkedNamespace(given: Found | undefined): Found | undefined {
  const namespace = trimmed(given);
  if (!namespace || /^\/*$/.test(namespace.value)) return undefined;
  if (/^[\x21-\x7e]*$/.test(namespace.value)) return namespace;
  throw new UsageError(
    `invalid Vault namespace: it may have only printable ASCII characters, and no spaces. Check ${namespace.source}.`,
  );
}
