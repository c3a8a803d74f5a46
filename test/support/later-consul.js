import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { send, serve } from './http.js';

/*
 * A proxy that answers as a later Consul Enterprise does, in front of a real one. It follows these files of
 * hashicorp/consul:
 * - agent/txn_endpoint.go: an operation's scope comes from its own `Namespace` and `Partition`, and from nowhere else.
 *   No key is validated there.
 * - agent/consul/kvs_endpoint.go: any other request takes a missing scope from its token. A listing is filtered.
 * - agent/consul/txn_endpoint.go: so is a transaction that reads, which says so in its body.
 * - agent/http.go has the header that tells of the filter, and agent/consul/rpc.go keeps it from a client without a token.
 * - agent/kvs_endpoint.go: an empty root lists as `[]`. The pattern of 1.21.5 is from the changes to that file in pull
 *   requests 22682 and 22850, and its status from the reports in issue 22835.
 * The rules of 1.22 follow the description of pull request 22939, which gives no status or text, so those are made up.
 * The code for namespaces is not public. Here each is a prefix of the real Consul: `PARTITION/NAMESPACE/`.
 */

const REFUSALS = {
  '1.21.5': (key) =>
    (!/^[\w,./?&=-]+$/.test(key) || key.includes('..')) && [
      500,
      String.raw`invalid key name, keys should respect the "^[a-zA-Z0-9,_./\\-?&=]+$" format`,
    ],
  1.22: (key) => (key !== key.trim() || /(^|\/|%2f)\.\.(\/|%2f|$)/i.test(key)) && [400, 'the key is not valid'],
};

// JSON would round 64-bit flags.
const parse = (bytes) => JSON.parse(bytes.toString().replace(/"Flags": ?(\d+)/g, '"Flags":"$1"'));
const stringify = (value) => JSON.stringify(value).replace(/"Flags":"(\d+)"/g, '"Flags":$1');

/** `homes` maps a token to the `{ Namespace, Partition }` that it belongs to. */
export async function startLaterConsul({ address, prefix }, { version = '1.22', homes = {} } = {}) {
  const requests = [];
  const placeOf = ({ Partition, Namespace }) => `${prefix}${Partition || 'default'}/${Namespace || 'default'}/`;
  const seenAs = (stored) => {
    const [Partition, Namespace, ...rest] = stored.slice(prefix.length).split('/');
    return { Key: rest.join('/'), Namespace, Partition };
  };
  const present = (item) => (typeof item === 'string' ? seenAs(item).Key : { ...item, ...seenAs(item.Key) });

  async function transaction({ url, token, body }, ask) {
    const operations = parse(body).map(({ KV: { Namespace, Partition, ...operation } }) => ({
      KV: { ...operation, Key: placeOf({ Namespace, Partition }) + operation.Key },
    }));
    const run = (as) => ask(`/v1/txn${url.search}`, as, stringify(operations));
    const reply = await run(token);
    if (reply.status !== 200) return reply;
    const outcome = parse(reply.body);
    const reads = operations.every(({ KV }) => KV.Verb.startsWith('get'));
    if (reads && token)
      outcome.ResultsFilteredByACLs = parse((await run('root')).body).Results?.length > outcome.Results.length;
    outcome.Results &&= outcome.Results.map(({ KV }) => ({ KV: present(KV) }));
    return { ...reply, body: stringify(outcome) };
  }

  async function kv({ url, path, method, token, body, scope }, ask) {
    const key = decodeURIComponent(path.slice('/v1/kv/'.length));
    const [status, text] = (key !== '' && REFUSALS[version](key)) || [];
    if (status) return { status, headers: { 'content-type': 'text/plain; charset=utf-8' }, body: text };

    const run = (as) => ask(`/v1/kv/${encodeURIComponent(placeOf(scope) + key)}${url.search}`, as, body);
    const reply = await run(token);
    if (method !== 'GET' || ![200, 404].includes(reply.status)) return reply;
    const itemsOf = (answer) => (answer.status === 200 ? parse(answer.body) : []);
    const isListing = url.searchParams.has('keys') || url.searchParams.has('recurse');
    if (isListing && token) {
      for (const name of ['index', 'wait', 'separator']) url.searchParams.delete(name);
      const [own, all] = await Promise.all([run(token), run('root')]);
      if (itemsOf(own).length < itemsOf(all).length) reply.headers['x-consul-results-filtered-by-acls'] = 'true';
    }
    if (reply.status === 404 && !(key === '' && url.searchParams.has('keys'))) return reply;
    return { ...reply, status: 200, body: stringify(itemsOf(reply).map(present)) };
  }

  async function answer(incoming, signal) {
    const { method, headers } = incoming;
    const [path] = incoming.url.split('?');
    const url = new URL(incoming.url, 'http://consul');
    const token = headers['x-consul-token'];
    const scope = {
      Namespace: url.searchParams.get('ns') ?? homes[token]?.Namespace,
      Partition: url.searchParams.get('partition') ?? homes[token]?.Partition,
    };
    for (const name of ['ns', 'partition']) url.searchParams.delete(name);
    const request = { url, path, method, token, scope, body: await buffer(incoming) };
    const ask = (target, as, body) =>
      send(address, target, { method, body, signal, headers: as ? { 'x-consul-token': as } : {} });
    if (path === '/v1/txn') return transaction(request, ask);
    if (path.startsWith('/v1/kv/')) return kv(request, ask);
    if (path !== '/v1/acl/token/self') return ask(path + url.search, token, request.body);
    return {
      status: 200,
      headers: {},
      body: stringify({ Namespace: 'default', Partition: 'default', ...homes[token] }),
    };
  }

  const server = createServer((incoming, outgoing) => {
    const left = new AbortController();
    outgoing.on('close', () => outgoing.writableEnded || left.abort());
    requests.push({ method: incoming.method, url: incoming.url });
    answer(incoming, left.signal).then(
      ({ status, headers, body }) => {
        delete headers['transfer-encoding'];
        outgoing.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
      },
      () => outgoing.destroy(),
    );
  });
  return { ...(await serve(server)), requests };
}
