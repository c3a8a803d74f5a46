// Two measurements that suit any backend: a cold read from far away, and the delay of another client's change.
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { alternate, median, printTable, quantile, time, timed } from './figures.js';
import { directory, grep, mountKvfs, own, unmount } from './subjects.js';

/** What the proxy of `coldGrep` must add to each round trip, in ms. */
export const DISTANCE = 20;

/** `trees` has, by the name of each row, the `args` that mount it through `proxy`, and its `count` of files with VALUE. */
export async function coldGrep(proxy, trees) {
  const requests = {};
  const medians = await alternate(trees, 3, async ({ args, count }, name) => {
    proxy.requests.length = 0;
    const mounted = await mountKvfs(args);
    const ms = await timed(() => grep(mounted, count));
    requests[name] = Math.max(requests[name] ?? 0, proxy.requests.length);
    await unmount(mounted);
    return ms;
  });
  printTable(
    [`Cold \`grep -r\` at ${DISTANCE} ms`, 'Time', 'Requests, with the start'],
    Object.entries(medians).map(([name, ms]) => [name, time(ms), requests[name]]),
  );
}

/** `path` is a file in the tree that `args` show, and `put(text)` changes it as another client. */
export async function changeDelay({ args, path, put }) {
  async function rowFor(command, dir) {
    const read = () => readFile(`${dir}/${path}`, 'utf8');
    const samples = [];
    for (let n = 0; n < 20; n++) {
      const text = `${command} ${n}`;
      // The old value is cached, and the watch is at rest.
      await Promise.all([read(), sleep(600)]);
      const shows = async () => {
        await put(text);
        while ((await read()) !== text) await sleep(1);
      };
      samples.push(await timed(shows));
    }
    return [command, time(median(samples)), time(quantile(samples, 0.95))];
  }

  const mounted = await mountKvfs(args);
  const rows = [await rowFor('mount', mounted.dir)];
  await unmount(mounted);
  const dir = directory('/dev/shm');
  const sync = own(startKvfs(['sync', dir, ...args]));
  await until(() => sync.stderr.includes('synced'));
  printTable(['A remote change shows in', 'Median', '95th percentile'], [...rows, await rowFor('sync', dir)]);
}
