import { UsageError } from '../../base/errors.js';
import { silentLog, type Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { loadFormat } from '../../formats/load.js';
import type { Secret } from '../../formats/secret.js';
import { callWithin } from '../../store/call.js';
import { isOutage } from '../../store/errors.js';
import { prefixToDir } from '../../store/keys.js';
import type { KvStore } from '../../store/store.js';
import { secretsAsFields } from '../records/as-fields.js';
import { secretsAsFiles } from '../records/as-files.js';
import { withChains } from './chain.js';
import { VaultClient, type VaultRequest } from './client.js';
import { DynamicSecret } from './dynamic-secret.js';
import { parseDynamic } from './dynamic-spec.js';
import { Engines } from './engines.js';
import { givenToken } from './given-token.js';
import { IssuedSecrets } from './issued.js';
import { KvSecrets } from './kv-secrets.js';
import { BACKGROUND_TIMEOUT } from './lease.js';
import { CredentialNeeded, prepareLogin } from './login.js';
import { Logins } from './logins.js';
import { Queries } from './queries.js';
import { Session } from './session.js';
import type { VaultOptions } from './settings.js';
import { Tokens } from './tokens.js';
import { overruledVariables } from './variables.js';
import { withDynamic } from './with-dynamic.js';

export interface VaultStore extends KvStore {
  readonly queries: Queries;
}

export async function createVaultStore(options: VaultOptions = {}): Promise<VaultStore> {
  const { format = 'json', lazySize = false, keepLeases = false, log = silentLog } = options;
  for (const warning of overruledVariables(options.env ?? process.env)) log.warn(warning);
  // What can fail comes before the session, which may log in.
  const requests = dynamicRequests(options, log);
  const fileFormat = format === 'fields' ? undefined : await loadFormat(format);
  const client = new VaultClient(options);
  const session = await openSession(client, options, log).catch((error: unknown) => {
    client.close();
    throw error;
  });

  const shape = fileFormat ? (data: Secret) => data : withChains;
  const dynamic = new Map(
    requests.map(([path, request]) => [path, new DynamicSecret(session, request, shape, log, options.pinLeases)]),
  );
  const issued = new IssuedSecrets(dynamic.values());
  session.onNewToken = () => issued.tokenChanged();
  if (options.expiries) {
    options.expiries.token = () => session.endsAt;
    options.expiries.lease = () => issued.firstEnd;
  }

  const engines = new Engines(session, options.kvVersion, log);
  const kv = new KvSecrets(session, engines, lazySize, log);
  const secrets = withDynamic(kv, dynamic, log);
  return {
    ...(fileFormat ? secretsAsFiles(secrets, fileFormat, lazySize) : secretsAsFields(secrets)),
    queries: new Queries({ session, engines, issued, log }),
    respell: (path, call) => engines.withoutEndpoint(path, call),
    async close() {
      const keep = !issued.isEmpty && (typeof keepLeases === 'function' ? keepLeases() : keepLeases);
      await issued.close(!keep);
      await session.close(!keep);
      client.close();
    },
  };
}

function dynamicRequests({ dynamic = [], prefix }: VaultOptions, log: Log): [path: string, VaultRequest][] {
  const requests = new Map<string, VaultRequest>();
  for (const { name, request } of dynamic.map((spec) => parseDynamic(spec, log))) {
    const path = prefixToDir(prefix) + name;
    if (requests.has(path)) throw new UsageError(`--dynamic names ${quote(name)} twice. Give each its own name.`);
    requests.set(path, request);
  }
  return [...requests];
}

async function openSession(client: VaultClient, options: VaultOptions, log: Log): Promise<Session> {
  const tokens = new Tokens(client);
  const login = await prepareLogin(client, options);
  const logins = login && new Logins(login, tokens, log);
  const session = new Session({ client, tokens, logins, given: await givenToken(options), log });
  try {
    // Only Vault knows whether a role binds a secret ID, and a person must be asked before any deadline runs.
    if (login?.askForCredential)
      await session.start({ ...callWithin(options.timeout ?? BACKGROUND_TIMEOUT), impatient: true });
  } catch (error) {
    if (options.staleIfError && isOutage(error)) return session;
    if (!(error instanceof CredentialNeeded)) throw error;
    await login?.askForCredential?.();
    logins?.forgetRefusal();
  }
  return session;
}
