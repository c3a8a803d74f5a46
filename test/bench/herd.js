// 1,000 followers of one tree on one Consul, all in one process, while another client reads a key.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { start, until } from '../support/processes.js';
import { median, printTable, time, timed } from './figures.js';
import { configText, own, useConsul } from './subjects.js';

const FOLLOWERS = 1000;
const SCRIPT = fileURLToPath(new URL('herd-followers.js', import.meta.url));

/** The ms of CPU that a process has used. */
function cpuOf({ child }) {
  const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}

async function measure(consul, kind, count) {
  const tree = await consul.tree(count, 'fifty', configText);
  const args = ['--max-old-space-size=8192', SCRIPT, kind, consul.address, tree.prefix, `${FOLLOWERS}`];
  const herd = own(start(process.execPath, args));
  const rounds = () => herd.stdout.split('\n').length - 1;
  await until(() => rounds() === 1, 'the followers to start', 600_000);
  const samples = [];
  for (let n = 2; n < 5; n++) {
    await sleep(3000);
    const [server, clients] = [cpuOf(consul.agent), cpuOf(herd)];
    let slowest = 0;
    const all = await timed(async () => {
      await tree.put(tree.keys[0], configText());
      while (rounds() < n)
        slowest = Math.max(slowest, (await Promise.all([timed(() => tree.get(tree.keys[1])), sleep(20)]))[0]);
    });
    samples.push([all, slowest, cpuOf(consul.agent) - server, cpuOf(herd) - clients]);
  }
  await herd.stop('SIGKILL');
  return [
    `${kind}, ${count.toLocaleString('en')} keys`,
    ...[0, 1, 2, 3].map((n) => time(median(samples.map((one) => one[n])))),
  ];
}

export default async function herd() {
  // By default Consul takes 200 connections from one address.
  const consul = await useConsul({ limits: { http_max_conns_per_client: 5000 } });
  const rows = [];
  for (const count of [100, 1000]) for (const kind of ['kvfs', 'plain']) rows.push(await measure(consul, kind, count));
  printTable(
    ['1,000 followers', 'All have a write after', "Another client's slowest read", 'CPU: Consul', 'Followers'],
    rows,
  );
}
