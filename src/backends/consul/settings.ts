import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import { describeConnection, describeToken, type Description } from '../http/describe.js';
import { systemCaPaths } from '../http/system-cas.js';
import type { TlsSettings } from '../http/tls.js';
import { tokenSource, type TokenSetting, type TokenSource } from '../http/token.js';
import { asBoolean, byDefault, fromFlag, switchedOn, trimmed, variablesIn, type Found } from '../http/variables.js';
import type { Mode } from './consistency.js';
import type { Scope } from './scope.js';

export interface ConsulOptions extends ConnectionOptions {
  datacenter?: string;
  partition?: string;
  consistency?: Mode;
}

export interface ConsulSettings {
  addresses: Address[];
  tls: TlsSettings;
  token: TokenSource;
  /** `user:password` for a proxy in front of Consul. */
  basicAuth: string | undefined;
  datacenter: string | undefined;
  scope: Scope;
}

interface Chosen extends Pick<ConsulSettings, 'addresses' | 'tls' | 'basicAuth'> {
  token: TokenSetting;
  namespace: Found | undefined;
  partition: Found | undefined;
}

export function resolveSettings(options: ConsulOptions): ConsulSettings {
  const { token, namespace, partition, ...rest } = choose(options);
  return {
    ...rest,
    token: tokenSource(token, options.log),
    datacenter: options.datacenter?.trim(),
    scope: { namespace: namespace?.value, partition: partition?.value },
  };
}

export function describeSettings(options: ConsulOptions): Description {
  const chosen = choose(options);
  const proxy = fromFlag('--proxy', options.proxy);
  return describeConnection('Consul', { ...chosen, token: describeToken(chosen.token), proxy });
}

/** Fills in what the options leave out from the variables of the `consul` CLI. */
function choose({ env = process.env, ...options }: ConsulOptions): Chosen {
  const variable = variablesIn(env);
  const secure = asBoolean(variable('CONSUL_HTTP_SSL')) ?? false;
  const addresses = options.address?.length
    ? options.address.map((value) => ({ value, source: '--address' }))
    : [variable('CONSUL_HTTP_ADDR') ?? byDefault('127.0.0.1:8500')];
  return {
    addresses: addresses.map(({ value, source }) =>
      parseAddress(
        // As in the CLI, `http://` does not take back the TLS that the variable asks for.
        { value: secure ? value.replace(/^\s*http:\/\//i, 'https://') : value, source },
        { secure, port: 8500, apiRoot: /^\/v1$|\/v1\/kv$/ },
      ),
    ),
    tls: {
      ca: fromFlag('--ca-cert', options.caCert) ?? variable('CONSUL_CACERT', 'CONSUL_CAPATH'),
      systemCas: () => systemCaPaths(env),
      cert: fromFlag('--client-cert', options.clientCert) ?? variable('CONSUL_CLIENT_CERT'),
      key: fromFlag('--client-key', options.clientKey) ?? variable('CONSUL_CLIENT_KEY'),
      serverName: trimmed(fromFlag('--tls-server-name', options.tlsServerName) ?? variable('CONSUL_TLS_SERVER_NAME')),
      skipVerify: switchedOn('--tls-skip-verify', options.tlsSkipVerify, variable('CONSUL_HTTP_SSL_VERIFY'), false),
    },
    token: {
      file:
        fromFlag('--token-file', options.tokenFile) ?? (options.token ? undefined : variable('CONSUL_HTTP_TOKEN_FILE')),
      fixed: fromFlag('the token option', options.token) ?? variable('CONSUL_HTTP_TOKEN'),
    },
    basicAuth: variable('CONSUL_HTTP_AUTH')?.value,
    namespace: trimmed(fromFlag('--namespace', options.namespace) ?? variable('CONSUL_NAMESPACE')),
    partition: trimmed(fromFlag('--partition', options.partition) ?? variable('CONSUL_PARTITION')),
  };
}
