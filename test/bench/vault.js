// 200 secrets behind 20 ms of added round-trip time.
import { Agent } from 'node:http';
import { send } from '../support/http.js';
import { startProxy } from '../support/proxy.js';
import { startVault } from '../support/vault/server.js';
import { alternate, printTable, ratio, time, timed } from './figures.js';
import { grep, keysOf, mountKvfs, own, unmount, VALUE } from './subjects.js';

export default async function vault() {
  const server = own(await startVault());
  const kv = await server.createEngine();
  const keys = Object.keys(keysOf(200, 'flat'));
  for (const key of keys) await kv.put(key, { value: VALUE });
  const proxy = own(await startProxy(server.address, { delay: 20 }));

  const plain = () =>
    timed(async () => {
      const options = { agent: new Agent({ keepAlive: true }), headers: { 'x-vault-token': 'root' } };
      for (const key of keys) {
        const { status } = await send(proxy.address, `/v1/${kv.name}/data/${key}`, options);
        if (status !== 200) throw new Error(`Vault answers ${status}`);
      }
      options.agent.destroy();
    });
  const mounted = (format) => async () => {
    const args = ['--backend', 'vault', '--address', proxy.address, '--prefix', kv.name, '--format', format];
    const mount = await mountKvfs(args, { env: { VAULT_TOKEN: 'root' } });
    return timed(() => grep(mount, keys.length)).finally(() => unmount(mount));
  };

  const subjects = {
    'one kept-alive request for each secret': plain,
    'cold `grep -r`': mounted('json'),
    'cold `grep -r`, `--format fields`': mounted('fields'),
  };
  const requests = {};
  const medians = await alternate(subjects, 5, async (work, name) => {
    proxy.requests.length = 0;
    return work().finally(() => (requests[name] = proxy.requests.length));
  });
  const [baseline] = Object.values(medians);
  printTable(
    ['200 secrets at 20 ms', 'Time', 'Ratio', 'Requests'],
    Object.entries(medians).map(([name, ms]) => [name, time(ms), ratio(baseline, ms), requests[name]]),
  );
}
