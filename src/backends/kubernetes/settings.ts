import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ConnectionOptions } from '../http/client.js';
import { systemCaPaths } from '../http/system-cas.js';
import type { TlsSettings } from '../http/tls.js';
import { fromFlag, switchedOn, trimmed, type Found } from '../http/variables.js';
import type { RecordOptions } from '../records/store.js';
import { findProfile } from './login/find.js';
import type { Login, Profile } from './login/profile.js';
import { isNamespace } from './paths.js';

export interface KubernetesOptions extends ConnectionOptions, RecordOptions {
  kubeconfig?: string;
  context?: string;
  /** Ends a credential plugin that is still running. */
  signal?: AbortSignal;
}

export interface KubernetesSettings extends Pick<Profile, 'context' | 'homeNamespace'> {
  addresses: Address[];
  /** Without the client certificate, which belongs to the login. */
  tls: TlsSettings;
  proxy: Found | undefined;
  /** The only one to show. */
  namespace: Found | undefined;
  /** Gives the same object until the kubeconfig changes. */
  login: () => Login;
}

/** Flags beat the kubeconfig or the pod's settings, as they do for kubectl. */
export async function resolveSettings({
  env = process.env,
  ...options
}: KubernetesOptions): Promise<KubernetesSettings> {
  const profile = await findProfile(options, env);
  const given = options.address?.map((value) => ({ value, source: '--address' })) ?? [];
  const addresses = (given.length > 0 ? given : profile.servers).map((found) =>
    parseAddress(found, { secure: true, port: 443, apiRoot: /\/api(\/v1)?$/ }),
  );
  const ca = fromFlag('--ca-cert', options.caCert);
  const skipVerify = switchedOn('--tls-skip-verify', options.tlsSkipVerify, ca ? undefined : profile.skipVerify, true);
  const serverName = trimmed(fromFlag('--tls-server-name', options.tlsServerName) ?? profile.serverName);
  const namespace = trimmed(fromFlag('--namespace', options.namespace));
  if (namespace && !isNamespace(namespace.value))
    throw new UsageError(
      `--namespace is ${quote(namespace.value)}, which no namespace can be called. Leave it out to see all.`,
    );
  return {
    addresses,
    tls: {
      ca: ca ?? profile.ca,
      systemCas: () => systemCaPaths(env),
      cert: undefined,
      key: undefined,
      serverName,
      skipVerify,
    },
    proxy: fromFlag('--proxy', options.proxy) ?? profile.proxy,
    namespace,
    context: profile.context,
    homeNamespace: isNamespace(profile.homeNamespace ?? '') ? profile.homeNamespace : undefined,
    login: chooseLogin(options, profile, addresses),
  };
}

/** A credential in a flag replaces all of the profile's. The server would otherwise choose between two users. */
function chooseLogin(options: KubernetesOptions, profile: Profile, addresses: Address[]): () => Login {
  const given: Login = {
    token: { file: fromFlag('--token-file', options.tokenFile), fixed: fromFlag('the token option', options.token) },
    cert: fromFlag('--client-cert', options.clientCert),
    key: fromFlag('--client-key', options.clientKey),
  };
  const isGiven = [given.token?.file, given.token?.fixed, given.cert, given.key].some(Boolean);
  // kubectl sends a kubeconfig's credentials over TLS only.
  if (!isGiven && addresses.every(({ secure }) => secure)) return profile.login;
  given.impersonation = profile.login().impersonation;
  return () => given;
}
