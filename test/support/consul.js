import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findConsul } from './downloads.js';
import { send } from './http.js';
import { freePorts, output, start, until } from './processes.js';

export const ACLS = { acl: { enabled: true, default_policy: 'deny', tokens: { master: 'root' } } };

/** Another client of Consul, which shares no code with kvfs. Keys are below `prefix`. */
export function consulClient(address, prefix = '', token = 'root') {
  const request = (method, path, body) =>
    send(address, `/v1/${path}`, { method, body, headers: { 'x-consul-token': token } });
  async function api(method, path, body) {
    const reply = await request(method, path, body && JSON.stringify(body));
    if (reply.status === 404) return undefined;
    if (reply.status !== 200) throw new Error(`${method} ${path}: ${reply.status} ${reply.body}`);
    return JSON.parse(reply.body.toString().replace(/"Flags": ?(\d+)/g, '"Flags":"$1"'));
  }
  const url = (key) => `kv/${(prefix + key).split('/').map(encodeURIComponent).join('/')}`;
  const decode = (pair) => ({ ...pair, bytes: Buffer.from(pair.Value ?? '', 'base64') });
  const transact = (operations) =>
    api(
      'PUT',
      'txn',
      operations.map((KV) => ({ KV: { ...KV, Key: prefix + KV.Key } })),
    );

  const client = {
    address,
    prefix,
    api,
    async put(key, value, query = '') {
      const reply = await request('PUT', `${url(key)}?${query}`, Buffer.from(value));
      if (reply.body.toString().trim() !== 'true') throw new Error(`put ${key}: ${reply.status} ${reply.body}`);
    },
    /** Also reaches keys that no URL does. */
    async putAll(values) {
      const operations = Object.entries(values).map(([Key, value]) => ({
        Verb: 'set',
        Key,
        Value: Buffer.from(value).toString('base64'),
      }));
      while (operations.length > 0) await transact(operations.splice(0, 64));
    },
    pair: async (key) => (await api('GET', url(key)))?.map(decode)[0],
    get: async (key) => (await client.pair(key))?.bytes.toString(),
    remove: (key) => api('DELETE', url(key)),
    /** All keys and their text. */
    async all() {
      const pairs = (await api('GET', `${url('')}?recurse`)) ?? [];
      return Object.fromEntries(pairs.map((pair) => [pair.Key.slice(prefix.length), decode(pair).bytes.toString()]));
    },
    /** Runs the official CLI. */
    cli: async (args, env) =>
      output(await findConsul(), args, { env: { CONSUL_HTTP_ADDR: address, CONSUL_HTTP_TOKEN: token, ...env } }),
    /** Takes access by key prefix, such as `{ '': 'read', 'app/': 'write' }`, or rules as text. `=key` is one exact key. */
    async createToken(access) {
      const rule = ([key, policy]) =>
        `${key.startsWith('=') ? 'key' : 'key_prefix'} "${prefix}${key.replace(/^=/, '')}" { policy = "${policy}" }`;
      const rulesOf = (given) => (typeof given === 'string' ? given : Object.entries(given).map(rule).join('\n'));
      const Name = randomUUID();
      const { ID } = await api('PUT', 'acl/policy', { Name, Rules: rulesOf(access) });
      const { SecretID, AccessorID } = await api('PUT', 'acl/token', { Policies: [{ ID }] });
      return {
        secret: SecretID,
        change: (other) => api('PUT', `acl/policy/${ID}`, { Name, Rules: rulesOf(other) }),
        revoke: () => api('DELETE', `acl/token/${AccessorID}`),
      };
    },
  };
  return client;
}

async function startAgent(flags, config, [http, https, serf, server]) {
  const dir = mkdtempSync(join(tmpdir(), 'kvfs-consul-'));
  const ports = { http, https: config.cert_file ? https : -1, serf_lan: serf, server, dns: -1, grpc: -1, serf_wan: -1 };
  const settings = { disable_update_check: true, log_level: 'warn', connect: { enabled: false }, ports, ...config };
  if (!flags.includes('-dev')) settings.data_dir = dir;
  writeFileSync(join(dir, 'config.json'), JSON.stringify(settings));
  const args = ['agent', ...flags, '-bind', '127.0.0.1', '-client', '127.0.0.1', '-config-file', 'config.json'];
  const agent = start(await findConsul(), args, { cwd: dir });
  return {
    agent,
    address: `http://127.0.0.1:${http}`,
    secureAddress: `https://127.0.0.1:${https}`,
    gossipAddress: `127.0.0.1:${serf}`,
    raftAddress: `127.0.0.1:${server}`,
    async stop() {
      await agent.stop('SIGKILL');
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** Starts the agents that `launch` gives, and waits until they take writes, or pass another `test`. */
async function whenServing(launch, test = (client) => client.remove('ready')) {
  for (let attempt = 1; ; attempt++) {
    const servers = await launch();
    const isServing = ({ address }) => test(consulClient(address)).catch(() => false);
    const failed = () => servers.find(({ agent }) => !agent.isRunning());
    try {
      for (const server of servers) await until(() => failed() || isServing(server), 'Consul to start', 60_000);
      if (!failed()) return servers;
      throw new Error(`Consul ended: ${failed().agent.stdout}${failed().agent.stderr}`);
    } catch (error) {
      await Promise.all(servers.map((server) => server.stop()));
      // Another process can take a port between our choice and Consul's start.
      if (attempt === 3 || !error.message.includes('already in use')) throw error;
    }
  }
}

export async function startConsul(config = {}) {
  return (await whenServing(async () => [await startAgent(['-dev'], config, await freePorts(4))]))[0];
}

/** An agent that is no server, and passes requests on to `server`. */
export async function startClientAgent(server, config = {}) {
  const joining = { retry_join: [server.gossipAddress], retry_interval: '200ms', disable_coordinates: true, ...config };
  const launch = async () => [await startAgent(['-node', `client-${randomUUID()}`], joining, await freePorts(4))];
  return (await whenServing(launch, (client) => client.api('GET', 'status/leader')))[0];
}

export function startConsulCluster() {
  return whenServing(async () => {
    const free = await freePorts(12);
    const ports = [0, 4, 8].map((at) => free.slice(at, at + 4));
    const config = {
      bootstrap_expect: 3,
      retry_join: ports.map(([, , serf]) => `127.0.0.1:${serf}`),
      retry_interval: '200ms',
      performance: { raft_multiplier: 1 },
      disable_host_node_id: true,
    };
    return Promise.all(ports.map((own, n) => startAgent(['-server', '-node', `server-${n}`], config, own)));
  });
}
