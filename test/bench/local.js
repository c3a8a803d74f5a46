// Everyday work on 1,000 keys, with Consul on loopback.
import { writeFile } from 'node:fs/promises';
import { startProxy } from '../support/proxy.js';
import { alternate, digits, megabytes, printTable, ratio, time } from './figures.js';
import { directory, keysOf, memoryOf, MOUNTERS, mountKvfs, own, perform, useConsul } from './subjects.js';
import { WORK } from './work.js';

const ROUNDS = 9;

async function filled(subject) {
  for (const [key, value] of Object.entries(keysOf(1000, 'flat'))) await writeFile(`${subject.dir}/${key}`, value);
  return subject;
}

/** A proxy would slow the timed runs down, so requests are counted on mounts of their own. */
async function countRequests(consul, mounter) {
  const proxy = own(await startProxy(consul.address));
  const mounted = await mounter({ ...(await consul.tree(1000, 'flat')), address: proxy.address });
  const counts = {};
  for (const [work, { times }] of Object.entries(WORK)) {
    await perform(work, mounted);
    proxy.requests.length = 0;
    await perform(work, mounted);
    counts[work] = digits(proxy.requests.length / times);
  }
  return counts;
}

export default async function local() {
  const consul = await useConsul();
  const subjects = {
    consulfs: await MOUNTERS.consulfs(await consul.tree(1000, 'flat')),
    kvfs: await MOUNTERS.kvfs(await consul.tree(1000, 'flat')),
    fuseNative: await MOUNTERS.fuseNative(await consul.tree(1000, 'flat')),
    memory: await filled(await mountKvfs(['--backend', 'memory'])),
    tmpfs: await filled({ dir: directory('/dev/shm') }),
  };
  const results = [];
  for (const work of Object.keys(WORK)) {
    await alternate(subjects, 2, (subject) => perform(work, subject));
    results.push([work, await alternate(subjects, ROUNDS, (subject) => perform(work, subject))]);
  }
  const requests = [await countRequests(consul, MOUNTERS.consulfs), await countRequests(consul, MOUNTERS.kvfs)];

  printTable(
    ['Work', 'consulfs', 'kvfs', 'Ratio', 'Requests: consulfs', 'kvfs'],
    results.map(([work, { consulfs, kvfs }]) => [
      ...[WORK[work].title, time(consulfs), time(kvfs), ratio(consulfs, kvfs)],
      ...requests.map((counts) => counts[work]),
    ]),
  );
  printTable(
    ['Work', '`--driver fuse-native`', '`--backend memory`', 'tmpfs'],
    results.map(([work, floors]) => [
      WORK[work].title,
      ...['fuseNative', 'memory', 'tmpfs'].map((name) => time(floors[name])),
    ]),
  );
  console.log(
    `Peak memory: kvfs ${megabytes(memoryOf(subjects.kvfs).peak)}, consulfs ${megabytes(memoryOf(subjects.consulfs).peak)}`,
  );
}
