import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import { serve } from '../http.js';
import { authMethod } from './auth.js';
import { createLeases, issuingEngine } from './dynamic.js';
import { kvVersion1, kvVersion2 } from './kv.js';
import { createTokens } from './tokens.js';
import { createWrapping } from './wrapping.js';
import { failure, NO_CONTENT, render, success } from './wire.js';

const OPERATIONS = { GET: 'read', LIST: 'list', POST: 'write', PUT: 'write', DELETE: 'delete' };

/** As much of `vault server -dev` as the tests use. `test/vault/recording.test.js` holds it to a real one's answers. */
export async function startStandIn({ certificates, now = Date.now, maxValueSize = Infinity } = {}) {
  const tokens = createTokens(now);
  const leases = createLeases(now);
  const wrapping = createWrapping(now);
  const mounts = new Map();
  const quotas = [];
  let sealed = false;

  function enable(path, { type, options = {}, description = '', local = false, config }) {
    const engine = path.startsWith('auth/')
      ? authMethod(type, tokens)
      : type !== 'kv'
        ? issuingEngine(type, leases, now)
        : (options.version === '2' ? kvVersion2 : kvVersion1)(now, maxValueSize);
    const about = { accessor: randomUUID(), uuid: randomUUID(), type, options, description, local };
    const tuning = { default_lease_ttl: 0, force_no_cache: false, max_lease_ttl: 0, ...config };
    mounts.set(path, { engine, about: { ...about, config: tuning, external_entropy_access: false, seal_wrap: false } });
    return NO_CONTENT;
  }
  enable('secret/', { type: 'kv', options: { version: '2' }, description: 'key/value secret storage' });
  enable('cubbyhole/', {
    type: 'cubbyhole',
    options: null,
    description: 'per-token private secret storage',
    local: true,
  });
  enable('sys/', {
    type: 'system',
    options: null,
    description: 'system endpoints used for control, policy and debugging',
    config: { passthrough_request_headers: ['Accept'] },
  });
  const mountOf = (path) => [...mounts.keys()].find((mount) => `${path}/`.startsWith(mount));

  function enableVersioning(path) {
    const mount = mounts.get(path);
    mounts.set(path, { engine: mount.engine.upgraded(), about: { ...mount.about, options: { version: '2' } } });
    const from = mount.about.options.version ?? 0;
    const warning = `Upgrading mount from version ${from} to version 2. This mount will be unavailable for a brief period and will resume service shortly.`;
    return success(null, { warnings: [warning] });
  }

  function describeMounts(path, token) {
    const mount = mountOf(path);
    if (path === '') {
      const usable = [...mounts].filter(([at]) => token && !at.startsWith('auth/') && tokens.reaches(token, at));
      return success({ auth: {}, secret: Object.fromEntries(usable.map(([at, { about }]) => [at, about])) });
    }
    if (mount && tokens.reaches(token, mount)) return success({ ...mounts.get(mount).about, path: mount });
    const advice = `please ensure client's policies grant access to path "${path}/"`;
    return failure(403, `preflight capability check returned 403, ${advice}`);
  }

  function health() {
    const mode = sealed ? 'unknown' : 'disabled';
    const body = {
      ...{ initialized: true, sealed, standby: sealed, performance_standby: false, version: '1.8.0-dev' },
      ...{ replication_performance_mode: mode, replication_dr_mode: mode, server_time_utc: Math.floor(now() / 1000) },
      ...(!sealed && { cluster_name: 'stand-in', cluster_id: randomUUID() }),
    };
    return { status: sealed ? 503 : 200, body };
  }

  /** By the start of the path. A handler that gives nothing answers 204. */
  const system = {
    'sys/mounts/'(path, { operation, body }) {
      if (operation === 'delete') return void mounts.delete(`${path}/`);
      return path.endsWith('/tune') ? enableVersioning(path.slice(0, -'tune'.length)) : enable(`${path}/`, body);
    },
    'sys/wrapping/lookup': (_, { body }) => wrapping.lookUp(body.token),
    'sys/wrapping/unwrap': (_, { given }) => wrapping.unwrap(given),
    'sys/leases/lookup': (_, { body }) => leases.lookUp(body),
    'sys/auth/': (path, { body }) => enable(`auth/${path}/`, body),
    'sys/policies/acl/': (name, { body }) => tokens.setPolicy(name, body.policy),
    'sys/quotas/rate-limit/': (_, { body }) => void quotas.push({ ...body, used: 0 }),
    'sys/seal': () => void (sealed = true),
    'sys/unseal': () => void (sealed = false),
    'sys/leases/renew': (_, { body }) => leases.renew(body),
    'sys/leases/revoke': (_, { body }) => leases.revoke(body),
    'sys/capabilities-self'(_, { body, token }) {
      const data = Object.fromEntries(body.paths.map((path) => [path, tokens.capabilities(token, path)]));
      return success(data, data);
    },
    'auth/token/create': (_, { body: { id, policies, ttl, explicit_max_ttl, no_default_policy } }) =>
      tokens.issue({
        id,
        token_policies: policies,
        token_ttl: ttl,
        token_max_ttl: explicit_max_ttl,
        no_default_policy,
      }),
    'auth/token/lookup-self': (_, { token }) => tokens.lookUp(token),
    'auth/token/renew-self': (_, { token }) => tokens.renew(token),
    'auth/token/revoke': (self, { token, body }) => void tokens.revoke(self ? token.id : body.token),
  };

  function authorize({ path, operation, token, given }, exists) {
    if (/^auth\/.+\/login(\/|$)|^sys\/(unseal$|wrapping\/)/.test(path)) return undefined;
    if (!given) return failure(400, 'missing client token');
    if (!token) return failure(403, 'permission denied');
    const need = operation !== 'write' ? operation : exists === false ? 'create' : 'update';
    const allows = (at) => tokens.capabilities(token, at).some((has) => has === need || has === 'root');
    if (allows(path) || (operation === 'list' && allows(path.slice(0, -1)))) return undefined;
    return failure(403, '1 error occurred:\n\t* permission denied\n\n');
  }

  async function answer(request) {
    const { path, operation, token, given } = request;
    if (path === 'sys/health') return health();
    if (sealed && path !== 'sys/unseal') return failure(503, 'error performing token check: Vault is sealed');
    if (quotas.some((quota) => path.startsWith(quota.path) && ++quota.used > quota.rate))
      return failure(429, `request path "${path}": rate limit quota exceeded`);
    const [isAboutMounts, about] = /^sys\/internal\/ui\/mounts\/?(.*)/.exec(path) ?? [];
    if (isAboutMounts && (token || !given)) return describeMounts(about, token);

    const mount = mountOf(path);
    const { engine } = mounts.get(mount) ?? {};
    const rest = path.slice(mount?.length);
    const refusal = authorize(request, engine?.exists?.(rest));
    if (refusal) return refusal;
    if (operation === 'write' && path.endsWith('/')) return failure(400, "cannot write to a path ending in '/'");
    const route = Object.keys(system).find((start) => path.startsWith(start));
    if (route) return (await system[route](path.slice(route.length), request)) ?? NO_CONTENT;
    if (!engine) return failure(404, `no handler for route '${path}'`);
    return engine.handle({ ...request, path: rest, fullPath: path });
  }

  async function listener(incoming, outgoing) {
    const url = new URL(incoming.url, 'http://stand-in');
    const operation = url.searchParams.get('list') === 'true' ? 'list' : OPERATIONS[incoming.method];
    const path = decodeURIComponent(url.pathname.slice('/v1/'.length));
    const text = await readText(incoming).catch(() => '');
    const given = incoming.headers['x-vault-token'];
    const reply = await answer({
      path: operation === 'list' ? path.replace(/\/?$/, '/') : path,
      ...{ operation, query: url.searchParams, text, body: JSON.parse(text || '{}') },
      ...{ given, token: tokens.find(given), peer: incoming.socket.getPeerX509Certificate?.() },
    });
    const wrapTtl = incoming.headers['x-vault-wrap-ttl'];
    const { status, body } = wrapTtl && reply.status === 200 ? wrapping.wrap(reply, path, wrapTtl) : reply;
    outgoing.writeHead(status, { 'content-type': 'application/json' }).end(body && render(body));
  }

  const plain = await serve(createServer({ keepAliveTimeout: 0 }, listener));
  const [cert, key] = certificates ? Object.values(certificates.server).map((file) => readFileSync(file)) : [];
  const tls = { cert, key, requestCert: true, rejectUnauthorized: false, keepAliveTimeout: 0 };
  const secure = certificates && (await serve(createTlsServer(tls, listener)));
  const sweeper = setInterval(leases.sweep, 50);
  return {
    address: plain.address,
    secureAddress: secure?.address,
    async stop() {
      clearInterval(sweeper);
      await Promise.all([plain.stop(), secure?.stop()]);
    },
  };
}
