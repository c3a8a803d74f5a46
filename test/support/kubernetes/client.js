import { readFileSync } from 'node:fs';
import { connect as connectPlainly, createServer } from 'node:net';
import { connect } from 'node:tls';
import { send } from '../http.js';
import { listen, until } from '../processes.js';

/** Only `admin` has rights from the start. Tests give `app` roles in their own namespaces, and `wide` those in all. */
export const USERS = ['admin', 'app', 'wide', 'nobody'];
export const tokenOf = (user) => `t0ken-of-${user}`;

const RBAC = '/apis/rbac.authorization.k8s.io/v1';
const mapValues = (object, map) =>
  Object.fromEntries(Object.entries(object ?? {}).map(([key, one]) => [key, map(one)]));
export const encoded = (fields) => mapValues(fields, (value) => Buffer.from(value).toString('base64'));

/** Another client of the API, which shares no code with kvfs. */
export function clusterClient({ address, certificates }) {
  const ca = readFileSync(certificates.ca);
  const client = {
    send(method, path, json, user = 'admin') {
      const headers = { authorization: `Bearer ${tokenOf(user)}`, 'content-type': 'application/json' };
      return send(address, path, { method, headers, ca, body: json && JSON.stringify(json) });
    },
    async api(method, path, json, user) {
      const { status, body } = await client.send(method, path, json, user);
      if (status === 404 && method === 'GET') return undefined;
      if (status >= 300) throw new Error(`${method} ${path}: ${status} ${body}`);
      return JSON.parse(body);
    },
    /** Gives `user` a role in `namespace`, or without one in all, once the server acts on it. Gives its undoing. */
    async grant(user, namespace, rules) {
      const [base, kind] = namespace
        ? [`${RBAC}/namespaces/${namespace}/`, 'Role']
        : [`${RBAC}/cluster`, 'ClusterRole'];
      const metadata = { name: crypto.randomUUID() };
      await client.api('POST', `${base}roles`, {
        metadata,
        rules: rules.map((rule) => ({ apiGroups: [''], ...rule })),
      });
      const [roleRef, subjects] = [{ kind, name: metadata.name }, [{ kind: 'User', name: user }]];
      await client.api('POST', `${base}rolebindings`, { metadata, roleRef, subjects });
      const { verbs, resources, resourceNames = [] } = rules.at(-1);
      const resourceAttributes = { namespace, verb: verbs.at(-1), resource: resources[0], name: resourceNames[0] };
      const review = () =>
        client.api('POST', '/apis/authorization.k8s.io/v1/subjectaccessreviews', {
          spec: { user, resourceAttributes },
        });
      await until(async () => (await review()).status.allowed);
      return async () => {
        await client.api('DELETE', `${base}rolebindings/${metadata.name}`);
        await until(async () => !(await review()).status.allowed);
      };
    },
  };
  return client;
}

/** Makes a namespace. Its objects are named as `secrets/db`. */
export async function makeNamespace(cluster, name) {
  const { api, grant } = clusterClient(cluster);
  await api('POST', '/api/v1/namespaces', { metadata: { name } });
  const url = (path) => `/api/v1/namespaces/${name}/${path}`;
  const namespace = {
    name,
    object: (path) => api('GET', url(path)),
    /** Its keys, as text. */
    async fields(path) {
      const object = await namespace.object(path);
      const decoded = (data) => mapValues(data, (value) => Buffer.from(value, 'base64').toString());
      return (
        object && (object.kind === 'Secret' ? decoded(object.data) : { ...object.data, ...decoded(object.binaryData) })
      );
    },
    /** Creates an object, or replaces its keys. `more` has the rest of it. */
    async put(path, fields, more = {}) {
      const [kind, own] = path.split('/');
      const old = await namespace.object(path);
      const data = kind === 'secrets' ? encoded(fields) : fields;
      const metadata = { ...old?.metadata, name: own, ...more.metadata };
      return api(old ? 'PUT' : 'POST', url(old ? path : kind), { ...old, data, ...more, metadata });
    },
    remove: (path) => api('DELETE', url(path)),
    names: async (kind) => (await api('GET', url(kind))).items.map(({ metadata }) => metadata.name),
    grant: (rules, user = 'app') => grant(user, name, rules),
  };
  return namespace;
}

/** The server without TLS, for the proxies of the tests. */
export async function startPlainFront({ address, certificates }) {
  const [ca, port] = [readFileSync(certificates.ca), Number(new URL(address).port)];
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ca, host: '127.0.0.1', socket: connectPlainly({ host: '127.0.0.1', port, noDelay: true }) });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => sockets.delete(from) && to.end())
        .pipe(to);
    }
  });
  return {
    address: `http://127.0.0.1:${await listen(server)}`,
    async stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

export const isWatch = ({ url }) => url.includes('watch=true');
