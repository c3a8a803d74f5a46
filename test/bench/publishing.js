// What `sync` takes to switch its directory after one key has changed, without the store.
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLog } from '../../dist/base/log.js';
import { SyncDirectory } from '../../dist/sync/directory.js';
import { median, printTable, time, timed } from './figures.js';
import { directory } from './subjects.js';

const named = (count, make) => new Map(Array.from({ length: count }, (_, n) => [`${n}`, make()]));
const file = (text = 'value') => ({ key: '', version: '', value: Buffer.from(text) });

async function measure(parent, folders, files) {
  const options = { permissions: { perm: 0o600 }, log: silentLog, locked: async () => {} };
  const synced = new SyncDirectory(directory(parent), options);
  await synced.open();
  const root = { files: new Map(), folders: named(folders, () => ({ files: named(files, file), folders: new Map() })) };
  const publish = (tree) => timed(() => synced.publish(tree, { source: 'bench', confirmedAt: Date.now() }));
  const first = await publish(root);
  const samples = [];
  for (let n = 0; n < 7; n++) {
    const changed = { files: new Map(root.folders.get('0').files).set('0', file(`${n}`)), folders: new Map() };
    const next = { ...root, folders: new Map(root.folders).set('0', changed) };
    samples.push(await publish(next));
    // The replaced set is gone by the next change.
    await sleep(1300);
  }
  await synced.close();
  return [time(first), time(median(samples))];
}

export default async function publishing() {
  const rows = [];
  for (const [folders, files] of [
    [50, 20],
    [100, 100],
    [1, 10_000],
  ]) {
    const [memory, disk] = [await measure('/dev/shm', folders, files), await measure('/var/tmp', folders, files)];
    rows.push([`${(folders * files).toLocaleString('en')} in ${folders}`, ...memory, ...disk]);
  }
  printTable(['Keys in folders', 'tmpfs: first copy', 'One change', 'Disk: first copy', 'One change'], rows);
}
