import { UsageError } from '../../base/errors.js';
import type { FormatName } from '../../formats/load.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import type { TlsOptions } from '../http/tls.js';
import { booleanVariable, variable } from '../http/variables.js';

export type AuthMethod = 'token' | 'approle' | 'kubernetes' | 'jwt' | 'userpass' | 'ldap' | 'cert';

export interface VaultOptions extends ConnectionOptions {
  format?: FormatName | 'fields';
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
  /** Never read a secret just to list it. */
  lazySize?: boolean;
  /** Dynamic secrets, each as `NAME=PATH[?PARAMETERS]`. */
  dynamic?: readonly string[];
  /** The directory in which dynamic secrets appear. */
  prefix?: string;
  /** Leave leases and the login's token alive on `close`. A function is asked then. */
  keepLeases?: boolean | (() => boolean);
}

export interface VaultSettings {
  addresses: Address[];
  tls: TlsOptions;
  proxy: string | undefined;
  namespace: string | undefined;
  authNamespace: string | undefined;
}

/** Fills in what the options leave out from the variables of the `vault` CLI. */
export function resolveSettings({ env = process.env, ...options }: VaultOptions): VaultSettings {
  const addresses = options.address?.length
    ? options.address
    : [variable(env, 'VAULT_AGENT_ADDR', 'VAULT_ADDR') ?? '127.0.0.1:8200'];
  const namespace = options.namespace ?? variable(env, 'VAULT_NAMESPACE');
  return {
    addresses: addresses.map((text) => parseAddress(text, { secure: true, port: 8200 })),
    tls: {
      caCert: options.caCert ?? variable(env, 'VAULT_CACERT', 'VAULT_CAPATH'),
      clientCert: options.clientCert ?? variable(env, 'VAULT_CLIENT_CERT'),
      clientKey: options.clientKey ?? variable(env, 'VAULT_CLIENT_KEY'),
      tlsServerName: options.tlsServerName ?? variable(env, 'VAULT_TLS_SERVER_NAME'),
      tlsSkipVerify: options.tlsSkipVerify ?? booleanVariable(env, 'VAULT_SKIP_VERIFY'),
    },
    proxy: options.proxy ?? variable(env, 'VAULT_PROXY_ADDR', 'VAULT_HTTP_PROXY'),
    namespace: checkedNamespace(namespace, '--namespace'),
    authNamespace: checkedNamespace(options.authNamespace ?? namespace, '--auth-namespace'),
  };
}

/** Gives `undefined` for the root, which needs no header. */
function checkedNamespace(namespace = '', flag: string): string | undefined {
  if (/^[\x21-\x7e]*$/.test(namespace)) return /^\/*$/.test(namespace) ? undefined : namespace;
  throw new UsageError(`a Vault namespace has only printable ASCII characters, and no spaces. Check ${flag}.`);
}
