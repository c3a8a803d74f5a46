import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import type { TlsOptions } from '../http/tls.js';
import { tokenSource, type TokenSource } from '../http/token.js';
import { booleanVariable, variable } from '../http/variables.js';
import type { Mode } from './consistency.js';
import type { Scope } from './scope.js';

export interface ConsulOptions extends ConnectionOptions {
  datacenter?: string;
  partition?: string;
  consistency?: Mode;
}

export interface ConsulSettings {
  addresses: Address[];
  tls: TlsOptions;
  token: TokenSource;
  /** `user:password` for a proxy in front of Consul. */
  basicAuth: string | undefined;
  datacenter: string | undefined;
  scope: Scope;
}

/** Fills in what the options leave out from the variables of the `consul` CLI. */
export function resolveSettings({ env = process.env, ...options }: ConsulOptions): ConsulSettings {
  const secure = booleanVariable(env, 'CONSUL_HTTP_SSL') ?? false;
  const addresses = options.address?.length ? options.address : [variable(env, 'CONSUL_HTTP_ADDR') ?? '127.0.0.1:8500'];
  const tokenFile = options.tokenFile ?? (options.token ? undefined : variable(env, 'CONSUL_HTTP_TOKEN_FILE'));
  return {
    // As in the CLI, `http://` does not take back the TLS that the variable asks for.
    addresses: addresses.map((text) =>
      parseAddress(secure ? text.replace(/^\s*http:\/\//i, 'https://') : text, { secure, port: 8500 }),
    ),
    tls: {
      caCert: options.caCert ?? variable(env, 'CONSUL_CACERT', 'CONSUL_CAPATH'),
      clientCert: options.clientCert ?? variable(env, 'CONSUL_CLIENT_CERT'),
      clientKey: options.clientKey ?? variable(env, 'CONSUL_CLIENT_KEY'),
      tlsServerName: options.tlsServerName ?? variable(env, 'CONSUL_TLS_SERVER_NAME'),
      tlsSkipVerify: options.tlsSkipVerify ?? booleanVariable(env, 'CONSUL_HTTP_SSL_VERIFY') === false,
    },
    token: tokenSource(tokenFile, options.token ?? variable(env, 'CONSUL_HTTP_TOKEN'), options.log),
    basicAuth: variable(env, 'CONSUL_HTTP_AUTH'),
    datacenter: options.datacenter,
    scope: {
      namespace: (options.namespace ?? variable(env, 'CONSUL_NAMESPACE')) || undefined,
      partition: (options.partition ?? variable(env, 'CONSUL_PARTITION')) || undefined,
    },
  };
}
