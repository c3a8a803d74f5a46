import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromDebian } from './downloads.js';
import { send } from './http.js';
import { findOnPath, freePorts, output, start, until } from './processes.js';

/** `etcd` and `etcdctl` from PATH, else from Debian 12. Installing its package would start a service. */
export async function findEtcd() {
  const find = (program, pack) => findOnPath(program) ?? fromDebian(program, { pack, suite: 'bookworm' });
  const [etcd, etcdctl] = await Promise.all([find('etcd', 'etcd-server'), find('etcdctl', 'etcd-client')]);
  return { etcd, etcdctl };
}

const base64 = (text) => Buffer.from(text).toString('base64');
const decode = (text = '') => Buffer.from(text, 'base64').toString();

/** Another client of etcd, which shares no code with kvfs. Keys are below `prefix`. */
export function etcdClient(url, prefix = '', { env, ...options } = {}) {
  async function api(path, body = {}) {
    const reply = await send(url, `/v3/${path}`, { ...options, method: 'POST', body: JSON.stringify(body) });
    if (reply.status !== 200) throw new Error(`${path}: ${reply.status} ${reply.body}`);
    return JSON.parse(reply.body);
  }
  const keyOf = (name) => base64(Buffer.concat([Buffer.from(prefix), Buffer.from(name)]));
  const client = {
    url,
    prefix,
    api,
    put: (name, value, lease) => api('kv/put', { key: keyOf(name), value: base64(value), lease }),
    /** One transaction for each 128 keys. `undefined` deletes. */
    async putAll(values) {
      const operations = Object.entries(values).map(([name, value]) =>
        value === undefined
          ? { request_delete_range: { key: keyOf(name) } }
          : { request_put: { key: keyOf(name), value: base64(value) } },
      );
      while (operations.length > 0) await api('kv/txn', { success: operations.splice(0, 128) });
    },
    pair: async (name) => (await api('kv/range', { key: keyOf(name) })).kvs?.[0],
    get: (name) => client.pair(name).then((pair) => pair && decode(pair.value)),
    remove: (name) => api('kv/deleterange', { key: keyOf(name) }),
    /** All keys and their text. */
    async all() {
      const { kvs = [] } = await api('kv/range', { key: keyOf('\0'), range_end: keyOf([0xff, 0xff]) });
      return Object.fromEntries(kvs.map(({ key, value }) => [decode(key).slice(prefix.length), decode(value)]));
    },
    /** Drops all history. */
    compact: async () => api('kv/compaction', { revision: (await api('kv/range', { key: 'AA==' })).header.revision }),
    /** Runs the official CLI. */
    cli: async (...args) => output((await findEtcd()).etcdctl, args, { env: { ETCDCTL_ENDPOINTS: url, ...env } }),
  };
  return client;
}

async function startMember(name, url, peerUrl, flags) {
  const dir = mkdtempSync(join(tmpdir(), 'kvfs-etcd-'));
  const args = [
    ...['--name', name, '--data-dir', dir, '--logger', 'zap', '--log-level', 'error', '--unsafe-no-fsync'],
    ...['--listen-client-urls', url, '--advertise-client-urls', url, '--listen-peer-urls', peerUrl],
    ...flags,
  ];
  // 3.4 refuses to start on arm64 without this.
  const env = process.arch === 'x64' ? {} : { ETCD_UNSUPPORTED_ARCH: process.arch };
  const server = start((await findEtcd()).etcd, args, { env });
  return {
    url,
    server,
    async stop() {
      await server.stop('SIGKILL');
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** Starts the members that `launch` gives, and waits until each has a leader. */
async function whenServing(launch, tls) {
  for (let attempt = 1; ; attempt++) {
    const members = await launch();
    const failed = () => members.find(({ server }) => !server.isRunning());
    const isServing = ({ url }) =>
      send(url, '/health', { ...tls, signal: AbortSignal.timeout(5000) }).then(
        ({ status }) => status === 200,
        () => false,
      );
    try {
      for (const member of members) await until(() => failed() || isServing(member), 'etcd to start', 60_000);
      if (!failed()) return members;
      throw new Error(`etcd ended: ${(await failed().server.ended).stderr}`);
    } catch (error) {
      await Promise.all(members.map((member) => member.stop()));
      // Another process can take a port between our choice and etcd's start.
      if (attempt === 3 || !error.message.includes('already in use')) throw error;
    }
  }
}

/** One member. With `tls`, which is what a client needs to reach it, `flags` must give it a certificate. */
export async function startEtcd(flags = [], tls = undefined) {
  const launch = async () => {
    const [port, peerPort] = await freePorts(2);
    const [url, peerUrl] = [`${tls ? 'https' : 'http'}://127.0.0.1:${port}`, `http://127.0.0.1:${peerPort}`];
    const alone = ['--initial-advertise-peer-urls', peerUrl, '--initial-cluster', `only=${peerUrl}`];
    return [await startMember('only', url, peerUrl, [...alone, '--heartbeat-interval', '20', ...flags])];
  };
  return (await whenServing(launch, tls))[0];
}

export function startEtcdCluster() {
  return whenServing(async () => {
    const urls = (await freePorts(6)).map((port) => `http://127.0.0.1:${port}`);
    const peers = urls.splice(3);
    const cluster = ['--initial-cluster', peers.map((url, n) => `member-${n}=${url}`).join()];
    return Promise.all(
      urls.map((url, n) =>
        startMember(`member-${n}`, url, peers[n], [...cluster, '--initial-advertise-peer-urls', peers[n]]),
      ),
    );
  });
}
