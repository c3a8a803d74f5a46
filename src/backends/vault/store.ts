import { UsageError } from '../../base/errors.js';
import { silentLog } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { loadFormat } from '../../formats/load.js';
import { prefixToDir } from '../../store/keys.js';
import type { KvStore } from '../../store/store.js';
import { secretsAsFields } from './as-fields.js';
import { secretsAsFiles } from './as-files.js';
import { VaultClient } from './client.js';
import { DynamicSecret, parseDynamic } from './dynamic-secret.js';
import { Engines } from './engines.js';
import { KvSecrets } from './kv-secrets.js';
import { givenToken, prepareLogin } from './login.js';
import { Session } from './session.js';
import type { VaultOptions } from './settings.js';
import { withDynamic } from './with-dynamic.js';

export async function createVaultStore(options: VaultOptions = {}): Promise<KvStore> {
  const { format = 'json', lazySize = false, keepLeases = false, log = silentLog } = options;
  const client = new VaultClient(options);
  const session = new Session(client, await prepareLogin(client, options), givenToken(options), log);

  const dynamic = new Map<string, DynamicSecret>();
  for (const { name, request } of (options.dynamic ?? []).map(parseDynamic)) {
    const path = prefixToDir(options.prefix) + name;
    if (dynamic.has(path)) throw new UsageError(`--dynamic names ${quote(name)} twice. Give each its own name.`);
    dynamic.set(path, new DynamicSecret(session, request, log));
  }
  session.onNewToken = () => dynamic.forEach((secret) => secret.tokenChanged());

  const secrets = withDynamic(new KvSecrets(session, new Engines(session, options.kvVersion), lazySize), dynamic);
  return {
    ...(format === 'fields' ? secretsAsFields(secrets) : secretsAsFiles(secrets, await loadFormat(format), lazySize)),
    async close() {
      await Promise.all([...dynamic.values()].map((secret) => secret.close(!keepLeases)));
      await session.close(!keepLeases || dynamic.size === 0);
      client.close();
    },
  };
}
