import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import { describeConnection, describeToken, type Description } from '../http/describe.js';
import { systemCaPaths } from '../http/system-cas.js';
import type { TlsSettings } from '../http/tls.js';
import type { TokenSetting } from '../http/token.js';
import { byDefault, fromFlag, switchedOn, trimmed, variablesIn, type Found } from '../http/variables.js';
import type { RecordOptions } from '../records/store.js';

export interface NomadOptions extends ConnectionOptions, RecordOptions {
  region?: string;
}

export interface NomadSettings {
  addresses: Address[];
  tls: TlsSettings;
  token: TokenSetting;
  /** `user:password` for a proxy in front of Nomad. */
  basicAuth: string | undefined;
  namespace: Found;
  region: Found | undefined;
}

/** Fills in what the options leave out from the variables of the `nomad` CLI. */
export function resolveSettings({ env = process.env, ...options }: NomadOptions): NomadSettings {
  const variable = variablesIn(env);
  const tls = {
    ca: fromFlag('--ca-cert', options.caCert) ?? variable('NOMAD_CACERT', 'NOMAD_CAPATH'),
    systemCas: () => systemCaPaths(env),
    cert: fromFlag('--client-cert', options.clientCert) ?? variable('NOMAD_CLIENT_CERT'),
    key: fromFlag('--client-key', options.clientKey) ?? variable('NOMAD_CLIENT_KEY'),
    serverName: trimmed(fromFlag('--tls-server-name', options.tlsServerName) ?? variable('NOMAD_TLS_SERVER_NAME')),
    skipVerify: switchedOn('--tls-skip-verify', options.tlsSkipVerify, variable('NOMAD_SKIP_VERIFY'), true),
  };
  // The CLI takes no address without a scheme. Whoever has set up TLS does not mean to send the token in the clear.
  const secure = [tls.ca, tls.cert, tls.serverName, tls.skipVerify].some(Boolean);
  const addresses = options.address?.length
    ? options.address.map((value) => ({ value, source: '--address' }))
    : [variable('NOMAD_ADDR') ?? byDefault('http://127.0.0.1:4646')];
  const namespace = trimmed(fromFlag('--namespace', options.namespace) ?? variable('NOMAD_NAMESPACE'));
  return {
    addresses: addresses.map((found) => parseAddress(found, { secure, port: 4646, apiRoot: /^\/v1$|\/v1\/vars?$/ })),
    tls,
    token: {
      file: fromFlag('--token-file', options.tokenFile),
      fixed: fromFlag('the token option', options.token) ?? variable('NOMAD_TOKEN'),
    },
    basicAuth: variable('NOMAD_HTTP_AUTH')?.value,
    namespace: checkedNamespace(namespace ?? byDefault('default')),
    region: trimmed(fromFlag('--region', options.region) ?? variable('NOMAD_REGION')),
  };
}

export function describeSettings(options: NomadOptions): Description {
  const { region, token, ...chosen } = resolveSettings(options);
  const proxy = fromFlag('--proxy', options.proxy);
  const { label, settings } = describeConnection('Nomad', { ...chosen, token: describeToken(token), proxy });
  if (!region) return { label, settings };
  const value = quote(region.value);
  return { label: `${label}, region ${value}`, settings: [...settings, { ...region, name: 'region', value }] };
}

/** With `*`, a listing would mix the paths of all namespaces. */
function checkedNamespace(namespace: Found): Found {
  if (/^[A-Za-z0-9-]{1,128}$/.test(namespace.value)) return namespace;
  throw new UsageError(
    `${namespace.source} is ${quote(namespace.value)}, but must name one Nomad namespace, in letters, digits and dashes. Give one with --namespace.`,
  );
}
