// From sending a change to Consul until a reader sees it, in a tree of 1,000 keys.
import { readdir, readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { median, printTable, quantile, time, timed } from './figures.js';
import { directory, keyName, MOUNTERS, own, useConsul } from './subjects.js';

async function latencies(label, tree, dir) {
  const read = (key) => readFile(`${dir}/${key}`, 'utf8').catch((error) => error.code);
  const samples = { put: [], 'new key': [], delete: [] };
  async function measure(kind, key, change, expected) {
    // The old answer is cached, and the watch is at rest.
    await Promise.all([read(key), readdir(`${dir}/dir-0`), sleep(600)]);
    const shows = async () => {
      await change();
      while ((await read(key)) !== expected) await sleep(1);
    };
    samples[kind].push(await timed(shows));
  }
  for (let n = 0; n < 20; n++) {
    const [old, added] = [`dir-0/${keyName(n)}`, `dir-0/new-${n}`];
    await measure('put', old, () => tree.put(old, label), label);
    await measure('new key', added, () => tree.put(added, label), label);
    await measure('delete', added, () => tree.remove(added), 'ENOENT');
  }
  return Object.entries(samples).map(([kind, all]) => [
    `${label}: ${kind}`,
    time(median(all)),
    time(quantile(all, 0.95)),
  ]);
}

export default async function changes() {
  const consul = await useConsul();
  const [mountedTree, syncedTree] = [await consul.tree(1000, 'folders'), await consul.tree(1000, 'folders')];
  const mounted = await MOUNTERS.kvfs(mountedTree);
  const dir = directory('/dev/shm');
  const sync = own(startKvfs(['sync', dir, '--address', consul.address, '--prefix', syncedTree.prefix]));
  await until(() => sync.stderr.includes('synced'));
  printTable(
    ['Change', 'Median', '95th percentile'],
    [...(await latencies('mount', mountedTree, mounted.dir)), ...(await latencies('sync', syncedTree, dir))],
  );
}
