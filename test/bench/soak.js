// Ten minutes of mixed work on 1,000 keys, and then two of none.
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { digits, median, megabytes, printTable } from './figures.js';
import { memoryOf, MOUNTERS, SHAPES, useConsul, VALUE } from './subjects.js';

const MINUTE = 60_000;

export default async function soak() {
  const tree = await (await useConsul()).tree(1000, 'folders');
  const mounted = await MOUNTERS.kvfs(tree);
  const key = (n) => SHAPES.folders(n % 1000);
  const path = (n) => mounted.path(key(n));

  async function round(n) {
    await Promise.all(Array.from({ length: 20 }, (_, i) => fs.readFile(path(n * 20 + i))));
    await fs.readdir(mounted.path(`dir-${n % 10}`));
    await fs.writeFile(path(n * 7), `${n}${VALUE}`);
    await fs.appendFile(path(n * 7), 'appended\n');
    await fs.writeFile(`${path(n * 11)}.tmp`, `${n}${VALUE}`);
    await fs.rename(`${path(n * 11)}.tmp`, path(n * 11));
    await fs.writeFile(mounted.path(`dir-0/new-${n}`), VALUE);
    await fs.unlink(mounted.path(`dir-0/new-${n}`));
    await tree.put(key(n * 13), `remote ${n}${VALUE}`);
  }

  const rows = [];
  let rounds = 0;
  for (let minute = 1; minute <= 10; minute++) {
    const samples = [];
    for (const endsAt = performance.now() + MINUTE; performance.now() < endsAt;) {
      await round(rounds++);
      samples.push(memoryOf(mounted).now);
    }
    rows.push(megabytes(median(samples)));
  }
  printTable(['Minute', ...rows.map((_, n) => n + 1)], [['Median memory', ...rows]]);
  console.log(`${rounds} rounds; peak ${megabytes(memoryOf(mounted).peak)}`);

  // Reading the status sends one request of its own.
  const requests = async () => (await mounted.status()).counters.requests;
  const before = await requests();
  await sleep(2 * MINUTE);
  console.log(`Idle: ${digits(((await requests()) - before - 1) / 2)} requests a minute`);
}
