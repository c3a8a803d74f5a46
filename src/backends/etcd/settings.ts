import { UsageError } from '../../base/errors.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import { describeConnection, type Description } from '../http/describe.js';
import { systemCaPaths } from '../http/system-cas.js';
import type { TlsSettings } from '../http/tls.js';
import { asBoolean, byDefault, fromFlag, switchedOn, trimmed, variablesIn } from '../http/variables.js';
import { describeCredentials, resolveCredentials, type CredentialOptions } from './credentials.js';
import type { Credentials } from './session.js';

export type EtcdOptions = ConnectionOptions & CredentialOptions;

export interface EtcdSettings {
  addresses: Address[];
  tls: TlsSettings;
  credentials: Credentials;
}

export async function resolveSettings(options: EtcdOptions): Promise<EtcdSettings> {
  const { addresses, tls } = choose(options);
  for (const { label, secure, socketPath } of addresses) {
    if (!secure && socketPath === undefined && (tls.ca ?? tls.cert))
      options.log?.warn('an http:// address is not encrypted, whatever certificates are set', { address: label });
  }
  return { addresses, tls, credentials: await resolveCredentials(options) };
}

export function describeSettings(options: EtcdOptions): Description {
  const connection = { ...choose(options), token: describeCredentials(options), namespace: undefined };
  const { label, settings } = describeConnection('etcd', { ...connection, proxy: fromFlag('--proxy', options.proxy) });
  return { label, settings: settings.filter(({ name }) => name !== 'namespace') };
}

/** Fills in what the options leave out from the variables of `etcdctl`. */
function choose({ env = process.env, ...options }: EtcdOptions): Pick<EtcdSettings, 'addresses' | 'tls'> {
  const variable = variablesIn(env);
  const unverified = variable('ETCDCTL_INSECURE_SKIP_TLS_VERIFY');
  const tls: TlsSettings = {
    ca: fromFlag('--ca-cert', options.caCert) ?? variable('ETCDCTL_CACERT'),
    systemCas: () => systemCaPaths(env),
    cert: fromFlag('--client-cert', options.clientCert) ?? variable('ETCDCTL_CERT'),
    key: fromFlag('--client-key', options.clientKey) ?? variable('ETCDCTL_KEY'),
    serverName: trimmed(fromFlag('--tls-server-name', options.tlsServerName)),
    skipVerify: switchedOn('--tls-skip-verify', options.tlsSkipVerify, unverified, true),
  };
  // Any TLS setting decides for an endpoint without a scheme.
  const secure =
    asBoolean(variable('ETCDCTL_INSECURE_TRANSPORT')) === false ||
    [tls.ca, tls.cert, tls.key, tls.serverName, tls.skipVerify].some(Boolean);

  if (!options.address?.length && variable('ETCDCTL_DISCOVERY_SRV'))
    throw new UsageError('kvfs does not look up ETCDCTL_DISCOVERY_SRV. Name the members with --address.');
  const lists = options.address?.length
    ? options.address.map((value) => ({ value, source: '--address' }))
    : [variable('ETCDCTL_ENDPOINTS') ?? byDefault('127.0.0.1:2379')];
  const addresses = lists.flatMap(({ value: list, source }) =>
    list
      .replace(/,\s*$/, '')
      .split(',')
      .map((value) => parseAddress({ value, source }, { secure, port: 2379, apiRoot: /^\/v3$/ })),
  );
  const deep = addresses.find(({ basePath }) => basePath !== '');
  if (deep)
    throw new UsageError(
      `an address of etcd has no path. Set ${deep.source} to ${new URL(deep.label).origin}, and choose a directory with --prefix.`,
    );
  return { addresses, tls };
}
