import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { serve } from '../http.js';
import { createAcl } from './acl.js';
import { createVariables, faultIn } from './variables.js';

/*
 * A Nomad with ACLs, written from the source of hashicorp/nomad at aa026cc (2.0.6-dev), and never compared with a running one.
 * The routes follow command/agent/variable_endpoint.go, and the order of the checks nomad/variables_endpoint.go.
 */

const DENIED = { status: 403, error: 'Permission denied' };
const bad = (error) => ({ status: 400, error });

/** With `isOld` it is 1.4.2, which ignores the parameters for locks, allows less, and refuses a variable with a 500. */
export async function startStandIn({ isOld = false } = {}) {
  const [acl, variables, namespaces] = [createAcl(), createVariables(), new Set(['default'])];
  const shown = (variable, rights) => (rights.isManagement ? variable : { ...variable, Lock: undefined });

  /** Variables.List: what the token may not list is left out without a word. Paging is nomad/state/paginator. */
  function list({ query, namespace, rights }) {
    const perPage = Number(query.get('per_page')) || Infinity;
    const found = variables
      .startingWith({ Namespace: namespace, Path: query.get('prefix') ?? '' })
      .filter(
        (one) => variables.idOf(one) >= (query.get('next_token') ?? '') && rights.may('list', namespace, one.Path),
      );
    return {
      json: found.slice(0, perPage).map((one) => ({ ...shown(one, rights), Items: undefined })),
      index: variables.index(),
      next: found[perPage] && variables.idOf(found[perPage]),
    };
  }

  /** nomad/rpc.go, blockingRPC: only a change below the prefix wakes it, and a timeout gives the first answer. */
  function block(request) {
    const { query, namespace, outgoing } = request;
    const first = list(request);
    if (first.index > Number(query.get('index'))) return first;
    return new Promise((resolve) => {
      const prefix = variables.idOf({ Namespace: namespace, Path: query.get('prefix') ?? '' });
      const wake = (id) => id.startsWith(prefix) && resolve(list(request));
      const timer = setTimeout(resolve, parseInt(query.get('wait') ?? '300') * 1000, first);
      variables.changes.on('change', wake);
      outgoing.on('close', () => (clearTimeout(timer), variables.changes.off('change', wake)));
    });
  }

  function read(asked, rights) {
    if (!rights.may('read', asked.Namespace, asked.Path)) return DENIED;
    const found = variables.get(asked);
    if (!found) return { status: 404, error: 'variable not found', index: variables.index() };
    return { json: shown(found, rights), index: found.ModifyIndex };
  }

  /** Variables.RenewLock. */
  function renew(asked, rights) {
    if (!rights.may('write', asked.Namespace, asked.Path)) return DENIED;
    if (!asked.Lock?.ID) return { status: 500, error: '1 error occurred:\n\t* missing lock ID' };
    const found = variables.get(asked);
    if (!found) return { status: 404, error: "variable doesn't exist" };
    if (!found.Lock) return { status: 409, error: "variable doesn't hold a lock" };
    if (found.Lock.ID !== asked.Lock.ID) return { status: 409, error: 'attempting to modify locked variable' };
    return { json: { ...found, Items: undefined } };
  }

  function change({ method, query, rights }, asked) {
    if (!isOld && query.has('lock-renew')) return renew(asked, rights);
    const cas = query.get('cas') ? Number(query.get('cas')) : undefined;
    const verb =
      method === 'DELETE' ? 'delete' : (['acquire', 'release'].find((one) => query.has(`lock-${one}`)) ?? 'set');
    const items = Object.values(asked.Items ?? {});
    if (items.some((item) => typeof item !== 'string'))
      return bad('json: cannot unmarshal into Go value of type string');
    if (verb === 'set' && items.length === 0) return bad('variable missing required Items object');
    if (!rights.may(verb === 'delete' ? 'destroy' : 'write', asked.Namespace, asked.Path))
      return { ...DENIED, index: 0 };
    const fault = verb !== 'delete' && faultIn(asked, isOld);
    if (fault) return { ...(isOld ? { status: 500, error: fault } : bad(`RPC Error:: 400,${fault}`)), index: 0 };
    const { conflict, variable } = variables[verb](asked, cas);
    // The status goes out before the type is set.
    if (conflict)
      return { status: 409, json: conflict, type: 'text/plain; charset=utf-8', index: conflict.ModifyIndex };
    return { status: variable ? 200 : 204, json: variable, index: variables.index() };
  }

  function administer({ method, path, body }) {
    const name = path.split('/').at(-1);
    if (path === '/v1/acl/token') return { json: acl.addToken(body) };
    if (path.startsWith('/v1/acl/token/')) acl.removeToken(name);
    else if (path.startsWith('/v1/acl/policy/')) acl.addPolicy(name, body.Rules);
    else if (!path.startsWith('/v1/namespace/')) return { status: 404, error: '404 page not found' };
    else if (method !== 'GET') namespaces.add(name);
    else return namespaces.has(name) ? { json: { Name: name } } : { status: 404, error: 'Namespace not found' };
    return {};
  }

  function route(request) {
    const { method, path, query, body, namespace, rights } = request;
    if (path === '/v1/acl/bootstrap') return { json: acl.addToken({ Type: 'management' }) };
    if ((query.get('region') ?? 'global') !== 'global') return { status: 500, error: 'No path to region' };
    if (!rights) return DENIED;
    if (path === '/v1/vars') return block(request);
    if (!path.startsWith('/v1/var/')) return rights.isManagement ? administer(request) : DENIED;
    // Nothing checks that the namespace exists.
    const asked = { Namespace: namespace, Path: path.slice('/v1/var/'.length), Items: body.Items, Lock: body.Lock };
    return method === 'GET' ? read(asked, rights) : change(request, asked);
  }

  async function answer(incoming, outgoing) {
    const { pathname, searchParams: query } = new URL(incoming.url, 'http://nomad');
    const reply = await route({
      method: incoming.method,
      path: decodeURIComponent(pathname),
      query,
      body: JSON.parse((await text(incoming)) || '{}'),
      namespace: query.get('namespace') || 'default',
      rights: acl.resolve(incoming.headers['x-nomad-token']),
      outgoing,
    });
    const { status = 200, json, error, type = error ? 'text/plain; charset=utf-8' : 'application/json' } = reply;
    const body = error ?? JSON.stringify(json) ?? '';
    const isCompressed = incoming.headers['accept-encoding']?.includes('gzip');
    outgoing.writeHead(status, {
      'content-type': type,
      ...(reply.index !== undefined && { 'x-nomad-index': reply.index }),
      ...(reply.next && { 'x-nomad-nexttoken': reply.next }),
      ...(isCompressed && { 'content-encoding': 'gzip' }),
    });
    outgoing.end(isCompressed ? gzipSync(body) : body);
  }

  const server = createServer((incoming, outgoing) => answer(incoming, outgoing).catch(() => outgoing.destroy()));
  server.keepAliveTimeout = 0;
  return serve(server);
}
