// Consul behind 20 ms of added round-trip time.
import { readFile, writeFile } from 'node:fs/promises';
import { startProxy } from '../support/proxy.js';
import { alternate, printTable, ratio, time, timed } from './figures.js';
import { grep, keyName, MOUNTERS, own, unmount, useConsul } from './subjects.js';

export default async function distant() {
  const consul = await useConsul();
  const proxy = own(await startProxy(consul.address, { delay: 20 }));
  const rows = [];

  /** Each round has a new mount, and its requests count from its start. */
  async function compare(title, shape, rounds, work) {
    const tree = { ...(await consul.tree(1000, shape)), address: proxy.address };
    const requests = { consulfs: 0, kvfs: 0 };
    const { consulfs, kvfs } = await alternate(
      { consulfs: MOUNTERS.consulfs, kvfs: MOUNTERS.kvfs },
      rounds,
      async (mounter, name) => {
        proxy.requests.length = 0;
        const mounted = await mounter(tree);
        const ms = await timed(() => work(mounted));
        requests[name] = Math.max(requests[name], proxy.requests.length);
        await unmount(mounted);
        return ms;
      },
    );
    rows.push([title, time(consulfs), time(kvfs), ratio(consulfs, kvfs), requests.consulfs, requests.kvfs]);
  }

  await compare('cold `grep -r`, one directory', 'flat', 3, (mounted) => grep(mounted, 1000));
  await compare('cold `grep -r`, 10 directories', 'folders', 3, (mounted) => grep(mounted, 1000));
  await compare('cold `grep -r`, 111 directories', 'deep', 3, (mounted) => grep(mounted, 1000));
  await compare('cold read of one value', 'flat', 5, ({ dir }) => readFile(`${dir}/${keyName(0)}`));
  await compare('cold replace of one value', 'flat', 5, ({ dir }) =>
    writeFile(`${dir}/${keyName(0)}`, `${Math.random()}`),
  );
  printTable(['Work at 20 ms', 'consulfs', 'kvfs', 'Ratio', 'Requests: consulfs', 'kvfs'], rows);
}
