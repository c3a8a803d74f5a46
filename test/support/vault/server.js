import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../http.js';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { findOnPath, freePorts, output, start, until } from '../processes.js';
import { startStandIn } from './stand-in.js';

export const PROGRAM = findOnPath('vault') ?? findOnPath('bao');

export async function describeVault() {
  if (!PROGRAM) return 'the stand-in, since neither vault nor bao is on PATH';
  return `real, ${(await output(PROGRAM, ['version'])).trim()}`;
}

/** A real server if one is on PATH, and otherwise the stand-in. With `certificates` it listens for TLS too. */
export async function startVault(certificates, { maxValueSize } = {}) {
  const server = await (PROGRAM ? startReal(certificates, maxValueSize) : startStandIn({ certificates, maxValueSize }));
  return { ...server, ...vaultClient(server.address) };
}

async function startReal(certificates, maxValueSize) {
  const dir = makeTempDir();
  const [plain, secure] = (await freePorts(2)).map((port) => `127.0.0.1:${port}`);
  const { cert, key } = certificates?.server ?? {};
  const listener = `listener "tcp" { address = "${secure}" \n tls_cert_file = "${cert}" \n tls_key_file = "${key}" }`;
  const storage = maxValueSize ? `storage "inmem" { max_value_size = "${maxValueSize}" }` : '';
  writeFileSync(join(dir, 'config.hcl'), `${certificates ? listener : 'disable_mlock = true'}\n${storage}`);
  const flags = ['-dev', '-dev-root-token-id=root', `-dev-listen-address=${plain}`, '-config=config.hcl'];
  const server = start(PROGRAM, ['server', ...flags, '-log-level=err'], { cwd: dir, env: { HOME: dir } });
  await until(() => server.stdout.includes('Root Token') || !server.isRunning());
  if (!server.isRunning()) throw new Error(`Vault ended: ${server.stderr}`);
  return {
    address: `http://${plain}`,
    secureAddress: `https://${secure}`,
    unsealKey: /Unseal Key: (\S+)/.exec(server.stdout)[1],
    async stop() {
      await server.stop('SIGKILL');
      await removeTempDir(dir);
    },
  };
}

/** Another client of Vault, which shares no code with kvfs. A body may be JSON text. */
export function vaultClient(address) {
  function request(method, path, body, token = 'root', more = {}) {
    const text = typeof body === 'object' ? JSON.stringify(body) : body;
    return send(address, `/v1/${path}`, { method, body: text, headers: { 'x-vault-token': token, ...more } });
  }
  async function api(method, path, body) {
    const reply = await request(method, path, body);
    if (reply.status >= 400 && !(method === 'GET' && reply.status === 404))
      throw new Error(`${method} ${path}: ${reply.status} ${reply.body}`);
    return reply.status === 204 ? {} : JSON.parse(reply.body);
  }
  /** Takes capabilities by path, as in `{ 'secret/data/*': 'read update' }`, or a policy's text. Gives its name. */
  async function createPolicy(access) {
    const name = randomUUID();
    const rule = ([path, words]) => `path "${path}" { capabilities = ${JSON.stringify(words.split(' '))} }`;
    const policy = typeof access === 'string' ? access : Object.entries(access).map(rule).join('\n');
    await api('PUT', `sys/policies/acl/${name}`, { policy });
    return name;
  }

  /** Enables a KV engine, and gives a client for its secrets. */
  async function createEngine(version = 2, name = `kv-${randomUUID()}`) {
    await api('POST', `sys/mounts/${name}`, { type: 'kv', options: { version: String(version) } });
    const at = (endpoint, key) =>
      `${name}/${version === 2 ? `${endpoint}/` : ''}${key.split('/').map(encodeURIComponent).join('/')}`;
    // A new engine of version 2 refuses requests until it has prepared its storage.
    await until(async () => (await request('GET', at('data', 'ready'))).status === 404);
    const engine = {
      name,
      put: (key, data) => api('POST', at('data', key), version === 2 ? { data } : data),
      async get(key) {
        const { data } = await api('GET', at('data', key));
        return (version === 2 ? data?.data : data) ?? undefined;
      },
      version: async (key) => (await api('GET', at('metadata', key))).data?.current_version,
      /** Deleted secrets too. */
      list: async (dir = '') => (await api('GET', `${at('metadata', dir)}?list=true`)).data?.keys ?? [],
      async putAll(secrets) {
        for (const [key, data] of Object.entries(secrets)) await engine.put(key, data);
      },
    };
    return engine;
  }

  async function createToken(access, options = {}) {
    const { auth } = await api('POST', 'auth/token/create', { policies: [await createPolicy(access)], ...options });
    return auth.client_token;
  }

  const isValid = async (token) => (await request('GET', 'auth/token/lookup-self', undefined, token)).status === 200;

  return { request, api, isValid, createPolicy, createToken, createEngine };
}
