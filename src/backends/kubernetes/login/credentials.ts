import type { OutgoingHttpHeaders } from 'node:http';
import { describeError } from '../../../base/errors.js';
import { silentLog, type Log } from '../../../base/log.js';
import { quote } from '../../../base/quote.js';
import type { TlsSettings } from '../../http/tls.js';
import { checkedToken, tokenSource } from '../../http/token.js';
import type { Found } from '../../http/variables.js';
import type { Login, Plugin } from './profile.js';

/** What one request proves its user with. */
export interface Credentials {
  readonly headers: OutgoingHttpHeaders;
  readonly identity: Pick<TlsSettings, 'cert' | 'key'>;
  /** For messages. It is missing if there are none. */
  readonly source: string | undefined;
}

/** Gives the current credentials. `refused` are some that the server has just turned down. */
export type CredentialSource = (refused?: Credentials) => Promise<Credentials>;

interface Surroundings {
  env?: NodeJS.ProcessEnv;
  log?: Log;
  signal?: AbortSignal;
}

/** In ms: how long before its credentials expire a plugin runs again, and the least pause between two runs. */
const RUNS = { ahead: 10_000, pause: 2000 };

export function credentialSource(
  { login }: { login: () => Login },
  around: Surroundings,
  closing: AbortSignal,
): CredentialSource {
  const signal = AbortSignal.any([closing, ...(around.signal ? [around.signal] : [])]);
  let current: { of: Login; source: CredentialSource } | undefined;
  return (refused) => {
    const now = login();
    if (current?.of !== now)
      current = {
        of: now,
        source: now.plugin ? pluginSource(now.plugin, now, { ...around, signal }) : storedSource(now, around),
      };
    return current.source(refused);
  };
}

function storedSource(
  { token = {}, password, cert, key, impersonation }: Login,
  { log }: Surroundings,
): CredentialSource {
  const currentToken = tokenSource(token, log);
  const basic = password && `Basic ${Buffer.from(password.value).toString('base64')}`;
  return async () => {
    const bearer = await currentToken();
    const authorization = bearer ? `Bearer ${bearer}` : basic;
    const { source } = token.file ?? token.fixed ?? password ?? cert ?? {};
    return { headers: { ...impersonation, ...(authorization && { authorization }) }, identity: { cert, key }, source };
  };
}

/** All callers share one run. Credentials that are still good stay in use while the next ones are fetched. */
function pluginSource(
  plugin: Plugin,
  { impersonation }: Login,
  { env = process.env, log = silentLog, signal }: Surroundings & { signal: AbortSignal },
): CredentialSource {
  const source = `the plugin ${quote(plugin.command)}`;
  const pem = (value: string | undefined): Found | undefined => (value ? { value, source, isPem: true } : undefined);
  let held: { credentials: Credentials; expiresAt: number } | undefined;
  let latest: Promise<Credentials> | undefined;
  let restsUntil = 0;

  async function run(): Promise<Credentials> {
    const issued = await (await import('./plugin.js')).runPlugin(plugin, env, signal);
    const headers = {
      ...impersonation,
      ...(issued.token && { authorization: `Bearer ${checkedToken(issued.token)}` }),
    };
    const identity = { cert: pem(issued.clientCertificateData), key: pem(issued.clientKeyData) };
    const expiresAt = Date.parse(issued.expirationTimestamp ?? '') || Infinity;
    held = { credentials: { headers, identity, source }, expiresAt };
    return held.credentials;
  }

  return (refused) => {
    const left = held && held.credentials !== refused ? held.expiresAt - Date.now() : 0;
    if (!latest || (left < RUNS.ahead && performance.now() > restsUntil)) {
      restsUntil = Infinity;
      latest = run().finally(() => (restsUntil = performance.now() + RUNS.pause));
      if (left > 0)
        latest.catch((error: unknown) => log.warn('cannot renew the credentials', { cause: describeError(error) }));
    }
    return held && left > 0 ? Promise.resolve(held.credentials) : latest;
  };
}
