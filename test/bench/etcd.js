// 1,000 keys in etcd: a cold read from far away, and the delay of a change on loopback.
import { startGrpcProxy } from '../etcd/proxy.js';
import { etcdClient, startEtcd } from '../support/etcd.js';
import { changeDelay, coldGrep, DISTANCE } from './remote.js';
import { keyName, keysOf, own } from './subjects.js';

const SHAPES = { 'one directory': 'flat', '10 directories': 'folders', '111 directories': 'deep' };

const argsFor = (address, prefix) => ['--backend', 'etcd', '--address', address, '--prefix', prefix];

export default async function etcd() {
  const { url } = own(await startEtcd());
  console.log(`etcd ${(await etcdClient(url).api('maintenance/status')).version}, without fsync\n`);
  const proxy = own(await startGrpcProxy(url, { delay: DISTANCE }));
  const trees = {};
  for (const [name, shape] of Object.entries(SHAPES)) {
    await etcdClient(url, `/${shape}/`).putAll(keysOf(1000, shape));
    trees[name] = { args: argsFor(proxy.address, `/${shape}`), count: 1000 };
  }
  await coldGrep(proxy, trees);

  const path = `dir-0/${keyName(0)}`;
  const put = (text) => etcdClient(url, '/folders/').put(path, text);
  await changeDelay({ args: argsFor(url, '/folders'), path, put });
}
