// The kernel learns of 20,000 inodes and forgets them, again and again. It needs root.
import { output } from '../support/processes.js';
import { megabytes, median, printTable } from './figures.js';
import { memoryOf, MOUNTERS, useConsul } from './subjects.js';

export default async function forgetting() {
  const mounted = await MOUNTERS.kvfs(await (await useConsul()).tree(20_000, 'folders'));
  const sizes = [];
  for (let round = 0; round < 90; round++) {
    await output('sh', ['-c', 'ls -lR "$0" > /dev/null', mounted.dir]);
    // A remount drops the names and inodes of this one filesystem.
    await output('mount', ['-i', '-o', 'remount', mounted.dir]);
    sizes.push(memoryOf(mounted).now);
  }
  const starts = [0, 15, 30, 45, 60, 75];
  printTable(
    ['Inodes forgotten', ...starts.map((start) => ((start + 15) * 20_000).toLocaleString('en'))],
    [['Resident memory', ...starts.map((start) => megabytes(median(sizes.slice(start, start + 15))))]],
  );
}
