import { sameJson } from '../../formats/json.js';
import { namesIn } from '../../store/keys.js';
import type { KvStore } from '../../store/store.js';
import type { Secrets } from '../records/secrets.js';
import { recordStore } from '../records/store.js';
import { NomadClient } from './client.js';
import { assertMayList, firstAt, listSubtree } from './listing.js';
import { namespaceCheck } from './namespace.js';
import { checkPermission } from './permission.js';
import { readVariable } from './reader.js';
import { checkItems, checkPath } from './rules.js';
import type { NomadOptions } from './settings.js';
import { trackVariables } from './tracker.js';
import { watchVariables } from './watch.js';
import { writeVariable } from './writer.js';

export async function createNomadStore(options: NomadOptions = {}): Promise<KvStore> {
  const client = new NomadClient(options);
  const assertNamespaceExists = namespaceCheck(client);
  const variables: Secrets = {
    holds: 'text',
    read: async (path, call) => (call.selection?.has(path) === false ? undefined : readVariable(client, path, call)),
    async list(dir, call) {
      const paths = (await listSubtree(client, dir, call)).variables.map(({ Path }) => Path);
      return { names: namesIn(dir, paths), read: new Map() };
    },
    hasChildren: async (dir, call) => (await firstAt(client, dir, call)) !== undefined,
    async modify(path, { edit }, call) {
      const current = await readVariable(client, path, call);
      const items = edit(current);
      return sameJson(items, current?.data) ? current : writeVariable(client, path, items, current?.version, call);
    },
    async check(dir, call) {
      const own = dir.slice(0, -1);
      if ((await firstAt(client, dir, call)) || (await firstAt(client, own, call))?.Path === own) return;
      await assertNamespaceExists(call);
      await assertMayList(client, dir, call);
    },
    async checkWrite(path, call) {
      await checkPermission(client, path, call);
      await assertNamespaceExists(call);
    },
    checkName: checkPath,
    validate: checkItems,
    watch: (dir, listener) => watchVariables(client, dir, listener),
    track: (dir, what) => trackVariables(client, dir, what),
  };
  return { ...(await recordStore(variables, options)), close: () => Promise.resolve(client.close()) };
}
