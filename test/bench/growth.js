// Ten times the keys, each time on a new mount.
import { output } from '../support/processes.js';
import { alternate, megabytes, printTable, ratio, time, timed } from './figures.js';
import { grep, memoryOf, MOUNTERS, stopAll, unmount, useConsul } from './subjects.js';

async function list({ dir }, count) {
  const found = Number(await output('sh', ['-c', 'ls -lR "$0" | grep -c "^-.* 200 "', dir]));
  if (found !== count) throw new Error(`ls found ${found} values of ${count}`);
}

export default async function growth() {
  const rows = [];
  for (const [shape, where] of Object.entries({ flat: 'one directory', deep: 'a deep tree' })) {
    const consul = await useConsul();
    const trees = { 10_000: await consul.tree(10_000, shape), 100_000: await consul.tree(100_000, shape) };
    for (const [title, work] of Object.entries({ '`ls -lR`': list, '`grep -r`': grep })) {
      let peak = 0;
      const subjects = {
        few: [MOUNTERS.kvfs, 10_000],
        many: [MOUNTERS.kvfs, 100_000],
        ...(work === grep && { fuseNative: [MOUNTERS.fuseNative, 100_000] }),
      };
      const { few, many, fuseNative } = await alternate(subjects, 3, async ([mounter, count], name) => {
        const mounted = await mounter(trees[count]);
        const ms = await timed(() => work(mounted, count));
        if (name === 'many') peak = Math.max(peak, memoryOf(mounted).peak);
        await unmount(mounted);
        return ms;
      });
      const second = fuseNative ? `${time(fuseNative)}, or ${ratio(fuseNative, many)}` : '';
      rows.push([`${title}, ${where}`, time(few), time(many), ratio(many, few), megabytes(peak), second]);
    }
    await stopAll();
  }
  printTable(['Cold work', '10,000 keys', '100,000 keys', 'Ratio', 'Peak memory', '`--driver fuse-native`'], rows);
}
