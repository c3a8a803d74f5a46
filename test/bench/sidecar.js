// What one sidecar costs Consul and Vault, beside a plain recursive blocking query.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { startVault } from '../support/vault/server.js';
import { digits, median, printTable, quantile, time } from './figures.js';
import { followPlainly } from './plain-query.js';
import { configText, directory, mountKvfs, own, useConsul } from './subjects.js';

const kilobytes = (bytes) => `${digits(bytes / 1000)} KB`;

/** Starts counting what passes a proxy. Bytes are those of the replies' bodies, as sent. */
function count(proxy) {
  const [startedAt, from] = [performance.now(), proxy.requests.length];
  let bytes = 0;
  proxy.beforeReply = (request) => {
    bytes += request.reply.body.length;
    request.reply.body = undefined;
  };
  return (per) => {
    const share = per ? per / (performance.now() - startedAt) : 1;
    return { requests: (proxy.requests.length - from) * share, bytes: bytes * share };
  };
}

const cost = ({ requests, bytes }, times = 1) => `${digits(requests / times)}, ${kilobytes(bytes / times)}`;

async function startSync(args, env) {
  const dir = directory('/dev/shm');
  const sync = own(startKvfs(['sync', dir, ...args], { env }));
  await until(() => sync.stderr.includes('synced'), 'the first copy', 120_000);
  return Object.assign(sync, { read: (key) => readFileSync(`${dir}/${key}`, 'utf8') });
}

const FOLLOWERS = {
  kvfs: (address, prefix) => startSync(['--address', address, '--prefix', prefix]),
  plain: async (address, prefix) => own(await followPlainly(address, prefix)),
};

/** Each subject follows a tree of its own, so that the idle ones can wait side by side. */
async function smallTree(consul, follow, takeTurn) {
  const tree = await consul.tree(1000, 'fifty', configText);
  const proxy = own(await startProxy(consul.address));
  const [delays, row] = [[], []];
  let follower;
  await takeTurn(async () => {
    const atStart = count(proxy);
    follower = await follow(proxy.address, tree.prefix);
    await sleep(1000);
    row.push(cost(atStart()));
    const atWrites = count(proxy);
    for (let n = 0; n < 30; n++) {
      const [key, value, startedAt] = [tree.keys[n * 31], configText(), performance.now()];
      await tree.put(key, value);
      while (follower.read(key) !== value) await sleep(1);
      delays.push(performance.now() - startedAt);
      await sleep(1000);
    }
    row.push(cost(atWrites(), 30), `${time(median(delays))}; ${time(quantile(delays, 0.95))}`);
  });
  const atRest = count(proxy);
  await sleep(60_000 * Math.min(5, process.env.BENCH_ROUNDS ?? 5));
  await follower.stop();
  return [...row, cost(atRest(60_000))];
}

/** `choose` gives the key of each write. */
async function churn(consul, follow, choose) {
  const tree = await consul.tree(10_000, 'folders', configText);
  const proxy = own(await startProxy(consul.address));
  const follower = await follow(proxy.address, tree.prefix);
  const pending = [];
  let [measured, behind] = [undefined, 0];
  const look = setInterval(() => {
    while (pending.length > 0 && parseInt(follower.read(pending[0].key)) >= pending[0].n) pending.shift();
    if (pending.length > 0) behind = Math.max(behind, performance.now() - pending[0].at);
  }, 20);
  for (let n = 0; n < 350; n++) {
    // The first seconds use up the allowance for bursts.
    if (n === 50) measured = count(proxy);
    const key = choose(tree.keys, n);
    pending.push({ key, n, at: performance.now() });
    await Promise.all([tree.put(key, `${n} ${configText()}`), sleep(100)]);
  }
  const result = `${cost(measured(1000))}; ${time(behind)} behind`;
  clearInterval(look);
  await follower.stop();
  return result;
}

async function warmReads(consul, args) {
  const tree = await consul.tree(1000, 'fifty', configText);
  const proxy = own(await startProxy(consul.address));
  const mount = await mountKvfs(['--address', proxy.address, '--prefix', tree.prefix, ...args]);
  for (const key of tree.keys) await readFile(`${mount.dir}/${key}`);
  const writer = setInterval(() => tree.put('hot', configText()), 100);
  const measured = count(proxy);
  for (let n = 0; n < 2000; n++)
    await Promise.all([readFile(`${mount.dir}/${tree.keys[(n * 379) % 1000]}`), sleep(10)]);
  clearInterval(writer);
  await mount.stop();
  return digits(measured().requests / 2000);
}

async function idleVault(format) {
  const server = own(await startVault());
  const kv = await server.createEngine();
  for (let n = 0; n < 2000; n++) await kv.put(`dir-${n % 20}/secret-${n}`, { value: configText() });
  const proxy = own(await startProxy(server.address));
  const args = ['--backend', 'vault', '--address', proxy.address, '--prefix', kv.name, '--format', format];
  const sync = await startSync(args, { VAULT_TOKEN: 'root' });
  const measured = count(proxy);
  await sleep(20_000);
  await sync.stop();
  return [
    `2,000 Vault secrets as ${format}, idle`,
    digits(measured(1000).requests),
    /staleness=(\S+)/.exec(sync.stderr)[1],
  ];
}

export default async function sidecar() {
  const consul = await useConsul();
  const followers = Object.values(FOLLOWERS);
  let turn = Promise.resolve();
  const takeTurn = (work) => (turn = turn.then(work));
  const small = await Promise.all(followers.map((follow) => smallTree(consul, follow, takeTurn)));
  const rows = ['start', 'one write', 'until it shows: median; 95th percentile', 'an idle minute'].map((name, n) => [
    `1,000 keys in 50 folders: ${name}`,
    ...small.map((cells) => cells[n]),
  ]);
  for (const [name, choose] of [
    ['the same key', (keys) => keys[4321]],
    ['a key anywhere', (keys, n) => keys[(n * 3779) % keys.length]],
  ]) {
    const cells = [];
    for (const follow of followers) cells.push(await churn(consul, follow, choose));
    rows.push([`10,000 keys, ${name} every 100 ms: a second`, ...cells]);
  }
  printTable(['Requests and bytes', '`kvfs sync`', 'Plain blocking query'], rows);
  printTable(
    ['Warm reads beside a hot key', 'Requests for each'],
    [
      ['default options', await warmReads(consul, [])],
      ['`--allow-other`', await warmReads(consul, ['--allow-other'])],
    ],
  );
  printTable(['`kvfs sync`', 'Requests a second', 'Staleness'], [await idleVault('json'), await idleVault('fields')]);
}
