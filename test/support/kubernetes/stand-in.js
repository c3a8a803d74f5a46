import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { serve } from '../http.js';
import { tokenOf, USERS } from './client.js';
import { allows, authorize, refuse, rulesOf, validate } from './stand-in-rules.js';

const PATH = /^\/(?:api|apis\/[^/]+)\/v1(?:\/namespaces\/([^/]+)(?=\/))?\/([^/]+)(?:\/([^/]+))?$/;
const KINDS = { secrets: 'Secret', configmaps: 'ConfigMap' };
const VERBS = { POST: 'create', PUT: 'update', DELETE: 'delete' };

/** As much of the API server as the tests use. `npm run test:system` runs the same tests on a real one. */
export async function startStandIn(certificates) {
  const objects = new Map();
  const events = [];
  /** Each open watch, with the function that ends it. */
  const watchers = new Map();
  /** The rest of each listing that has more pages. */
  const continuations = new Map();
  let revision = 10;
  let oldest = revision;
  const all = (resource) => [...objects].flatMap(([key, object]) => (key.startsWith(`${resource}/`) ? object : []));

  function record(type, resource, key, given) {
    const object = { ...given, metadata: { ...given.metadata, resourceVersion: String(++revision) } };
    if (type === 'DELETED') objects.delete(key);
    else objects.set(key, object);
    events.push({ type, resource, object });
    for (const watcher of watchers.keys()) watcher(events.at(-1));
    return object;
  }

  function change({ verb, namespace, resource, name }, body) {
    const own = name ?? body.metadata.name;
    const key = `${resource}/${namespace}/${own}`;
    const old = objects.get(key);
    if (verb === 'create' && namespace && !objects.has(`namespaces/undefined/${namespace}`))
      refuse(404, 'NotFound', 'not found', { kind: 'namespaces', name: namespace });
    if (verb === 'create' && old) refuse(409, 'AlreadyExists', 'already exists');
    if (verb !== 'create' && !old) refuse(404, 'NotFound', 'not found', { kind: resource, name });
    if (verb === 'get') return old;
    const conditions = body.preconditions ?? body.metadata ?? {};
    if (old && ['uid', 'resourceVersion'].some((one) => (conditions[one] ?? old.metadata[one]) !== old.metadata[one]))
      refuse(409, 'Conflict', 'the object has been modified');
    if (verb === 'delete') return record('DELETED', resource, key, old) && { kind: 'Status', status: 'Success' };
    const metadata = { ...body.metadata, namespace, uid: old?.metadata.uid ?? randomUUID() };
    const object = { kind: KINDS[resource], ...(resource === 'secrets' && { type: 'Opaque' }), ...body, metadata };
    validate(object, old);
    return record(old ? 'MODIFIED' : 'ADDED', resource, key, object);
  }

  const isIn = ({ namespace, name }, { metadata }) =>
    (namespace ?? metadata.namespace) === metadata.namespace && (name ?? metadata.name) === metadata.name;
  const tableOf = (items, metadata) => ({
    kind: 'Table',
    metadata,
    rows: items.map((one) => ({ cells: [one.metadata.name] })),
  });

  function list(asked, query, as) {
    if (query.continue && !continuations.has(query.continue))
      refuse(410, 'Expired', 'the continue parameter is too old');
    const { rest, resourceVersion } = continuations.get(query.continue) ?? {
      rest: all(asked.resource)
        .filter((object) => isIn(asked, object))
        .sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1)),
      resourceVersion: String(revision),
    };
    const items = rest.slice(0, Number(query.limit ?? Infinity));
    const metadata = { resourceVersion, continue: items.length < rest.length ? randomUUID() : undefined };
    if (metadata.continue) continuations.set(metadata.continue, { rest: rest.slice(items.length), resourceVersion });
    if (as === 'Table') return tableOf(items, metadata);
    return {
      kind: as ?? `${KINDS[asked.resource]}List`,
      metadata,
      items: as ? items.map((one) => ({ metadata: one.metadata })) : items,
    };
  }

  function watch(asked, query, as, response) {
    const line = (type, object) => `${JSON.stringify({ type, object })}\n`;
    response.writeHead(200).flushHeaders();
    if (Number(query.resourceVersion) < oldest) return response.end(line('ERROR', { kind: 'Status', code: 410 }));
    const tell = ({ type, resource, object, object: { metadata } }) => {
      if (
        resource !== asked.resource ||
        !isIn(asked, object) ||
        metadata.resourceVersion <= Number(query.resourceVersion)
      )
        return;
      response.write(
        line(type, as === 'Table' ? tableOf([object], { resourceVersion: metadata.resourceVersion }) : { metadata }),
      );
    };
    events.forEach(tell);
    const end = () => watchers.delete(tell) && response.end();
    watchers.set(tell, end);
    const timer = setTimeout(end, query.timeoutSeconds * 1000);
    response.on('close', () => (watchers.delete(tell), clearTimeout(timer)));
  }

  function userOf({ headers, socket }) {
    const byToken = USERS.find((user) => headers.authorization === `Bearer ${tokenOf(user)}`);
    const user = socket.getPeerCertificate().subject?.CN ?? (headers.authorization ? byToken : 'system:anonymous');
    if (!user) refuse(401, 'Unauthorized', 'Unauthorized');
    const name = headers['impersonate-user'];
    if (name) authorize(all, user, { verb: 'impersonate', resource: 'users', name });
    return headers['impersonate-group']?.includes('system:masters') ? 'admin' : (name ?? user);
  }

  async function answer(request, response) {
    const [user, url] = [userOf(request), new URL(request.url, 'https://server')];
    const [, namespace, resource, name] = PATH.exec(url.pathname) ?? refuse(404, 'NotFound', 'no such resource', {});
    const [query, body] = [Object.fromEntries(url.searchParams), JSON.parse((await text(request)) || '{}')];
    if (resource.endsWith('accessreviews'))
      return { status: { allowed: allows(all, body.spec.user ?? user, body.spec.resourceAttributes) } };
    if (resource === 'selfsubjectrulesreviews')
      return { status: { resourceRules: rulesOf(all, user, body.spec.namespace), incomplete: false } };
    const verb = VERBS[request.method] ?? (name ? 'get' : query.watch ? 'watch' : 'list');
    const asked = { verb, namespace, resource, name: name ?? query.fieldSelector?.split('=')[1] };
    authorize(all, user, asked);
    const as = /as=(\w+)/.exec(request.headers.accept)?.[1];
    if (verb === 'watch') return void watch(asked, query, as, response);
    return verb === 'list' ? list(asked, query, as) : change(asked, body);
  }

  const [ca, cert, key] = [certificates.ca, certificates.server.cert, certificates.server.key].map((path) =>
    readFileSync(path),
  );
  const server = createServer(
    { ca, cert, key, requestCert: true, rejectUnauthorized: false },
    async (request, response) => {
      const json = await answer(request, response).catch((status) => (status.kind ? status : { code: 500 }));
      if (json) response.writeHead(json.code ?? 200, { 'content-type': 'application/json' }).end(JSON.stringify(json));
    },
  );
  server.keepAliveTimeout = 0;
  const { address, stop } = await serve(server);
  const compact = () => void ((oldest = revision), continuations.clear());
  return { cluster: { address, certificates }, compact, endWatches: () => watchers.forEach((end) => end()), stop };
}
