// From starting the process to the first value read.
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKvfs } from '../support/kvfs.js';
import { output } from '../support/processes.js';
import { alternate, printTable, time, timed } from './figures.js';
import { directory, own, SHAPES, unmount, useConsul } from './subjects.js';

export default async function start() {
  const consul = await useConsul();
  async function firstRead(count) {
    const { prefix } = await consul.tree(count, 'folders');
    return async () => {
      const dir = directory();
      let mounter;
      const ms = await timed(async () => {
        mounter = own(startKvfs(['mount', dir, '--address', consul.address, '--prefix', prefix]));
        while (!(await readFile(`${dir}/${SHAPES.folders(0)}`).catch(() => false))) await sleep(4);
      });
      await unmount({ ...mounter, dir });
      return ms;
    };
  }
  const subjects = {
    '`node -e 0`': () => timed(() => output(process.execPath, ['-e', '0'])),
    '1,000 keys': await firstRead(1000),
    '100,000 keys in 1,000 directories': await firstRead(100_000),
  };
  const medians = await alternate(subjects, 21, (work) => work());
  const [bare] = Object.values(medians);
  printTable(
    ['Start to first read', 'Time', 'More than `node`'],
    Object.entries(medians).map(([name, ms]) => [name, time(ms), ms === bare ? '' : time(ms - bare)]),
  );
}
