import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../http.js';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { findOnPath, freePorts, start, until } from '../processes.js';
import { startStandIn } from './stand-in.js';

const PROGRAM = findOnPath('nomad');

/** A real server if one is on PATH, and otherwise the stand-in. Both enforce ACLs, and `token` is for management. */
export async function startNomad(startServer = PROGRAM ? startReal : startStandIn) {
  const server = await startServer();
  const succeeds = (answer) => answer.catch(() => undefined);
  const bootstrap = () => succeeds(nomadClient(server.address, '').api('POST', 'acl/bootstrap'));
  const { SecretID: token } = await until(bootstrap, 'Nomad to elect a leader');
  const client = nomadClient(server.address, token);
  await until(() => succeeds(client.put('ready', { is: 'yes' })), "Nomad's keyring");
  return { ...server, ...client, token };
}

async function startReal() {
  const dir = makeTempDir();
  const [http, rpc, serf] = await freePorts(3);
  const config = {
    data_dir: dir,
    bind_addr: '127.0.0.1',
    ports: { http, rpc, serf },
    advertise: { http: '127.0.0.1', rpc: '127.0.0.1', serf: '127.0.0.1' },
    // Only a client fingerprints its machine, which asks the metadata address of each cloud. So no `-dev` either.
    client: { enabled: false },
    server: { enabled: true, bootstrap_expect: 1 },
    acl: { enabled: true },
    // An agent calls Consul whatever else is turned off, and must not find the developer's own.
    consul: {
      address: `unix://${dir}/no-consul`,
      auto_advertise: false,
      server_auto_join: false,
      client_auto_join: false,
    },
    disable_update_check: true,
    limits: { http_max_conns_per_client: 0 },
  };
  writeFileSync(join(dir, 'config.json'), JSON.stringify(config));
  const server = start(PROGRAM, ['agent', '-config=config.json'], { cwd: dir });
  await until(() => server.stdout.includes('Nomad agent started') || !server.isRunning());
  if (!server.isRunning()) throw new Error(`Nomad ended: ${server.stderr}${server.stdout}`);
  return {
    address: `http://127.0.0.1:${http}`,
    async stop() {
      await server.stop('SIGKILL');
      await removeTempDir(dir);
    },
  };
}

/** Another client of Nomad, which shares no code with kvfs. */
function nomadClient(address, token) {
  const request = (method, path, body) =>
    send(address, `/v1/${path}`, { method, body: JSON.stringify(body), headers: { 'x-nomad-token': token } });

  async function api(method, path, body) {
    const reply = await request(method, path, body);
    if (reply.status === 404 && method === 'GET') return undefined;
    if (reply.status >= 300) throw new Error(`${method} ${path}: ${reply.status} ${reply.body}`);
    return reply.body.length > 0 ? JSON.parse(reply.body) : undefined;
  }

  /** `rules` has the capabilities for each path, as in `{ 'app/*': 'read write' }`. */
  async function createToken(rules) {
    const Name = randomUUID();
    const paths = Object.entries(rules).map(
      ([path, list]) => `path "${path}" { capabilities = ${JSON.stringify(list.split(' '))} }`,
    );
    const Rules = `namespace "default" {\nvariables {\n${paths.join('\n')}\n}\n}`;
    await api('POST', `acl/policy/${Name}`, { Name, Rules });
    const { SecretID, AccessorID } = await api('POST', 'acl/token', { Type: 'client', Policies: [Name] });
    return { token: SecretID, revoke: () => api('DELETE', `acl/token/${AccessorID}`) };
  }

  /** Gives the lock's ID, and a function that releases it. */
  async function lock(path, Items, ID) {
    const { Lock } = await api('PUT', `var/${path}?lock-acquire`, { Items, Lock: { TTL: '10m', ID } });
    return { id: Lock.ID, release: () => api('PUT', `var/${path}?lock-release`, { Lock: { ID: Lock.ID } }) };
  }

  return { request, api, createToken, lock, put: (path, Items) => api('PUT', `var/${path}`, { Items }) };
}
