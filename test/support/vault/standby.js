import { refusal, startFront } from './front.js';

/**
 * A standby that serves reads `lag` ms behind the active node, to which it forwards writes. It follows OpenBao 2.6's
 * internal/http/logical.go, where no header tells of the lag. With `indexed` it follows Vault Enterprise instead:
 * website/content/docs/enterprise/consistency.mdx, and `ParseRequiredState` in vault/core.go for the header's form.
 *
 * It lags only behind writes and logins that go through it.
 */
export function startStandby(target, { lag = 30, indexed = false } = {}) {
  /** The writes that have not arrived, oldest first, each with the answers from before it and the token that it made. */
  let pending = [];
  let index = 0;
  let queue = Promise.resolve();

  async function write({ path }, forward) {
    const before = new Map();
    for (const url of readsOf(path))
      before.set(url, await forward({ method: 'GET', url, body: undefined, headers: { 'x-vault-token': 'root' } }));
    const reply = await forward();
    if (reply.status >= 300) return reply;
    pending.push({ index: ++index, before, token: reply.json?.auth?.client_token, arrivesAt: performance.now() + lag });
    return { ...reply, headers: indexed ? { 'x-vault-index': btoa(`v1:cluster:${index}:0:00ff`) } : {} };
  }

  function answer(request, forward) {
    const { method, path, query, headers } = request;
    pending = pending.filter(({ arrivesAt }) => performance.now() < arrivesAt);
    const required = (headers['x-vault-index']?.split(', ') ?? []).map((state) => Number(atob(state).split(':')[2]));
    if (required.some((one) => one >= pending[0]?.index)) return refusal(412, 'required index state not present');
    if (pending.some(({ token }) => token && token === headers['x-vault-token']))
      return refusal(403, 'permission denied');
    if (method !== 'GET') return /^sys\/|renew-self/.test(path) ? forward() : write(request, forward);

    const url = `/v1/${path}${query.has('list') ? '?list=true' : ''}`;
    const old = pending.find(({ before }) => before.has(url))?.before.get(url);
    if (!old) return forward();
    if (!query.has('version')) return old;
    return query.get('version') <= old.json.data?.metadata.version ? forward() : refusal(404);
  }

  return startFront(target, (request, forward) => {
    const reply = queue.then(() => answer(request, forward));
    queue = reply.catch(() => {});
    return reply;
  });
}

/** The reads whose answers a write to `path` changes. An engine's path has one segment here. */
function readsOf(path) {
  const [, engine, endpoint, key] = /^([^/]+)\/(data\/|delete\/|metadata\/)?(.*)$/.exec(path);
  if (engine === 'auth') return [];
  const [data, metadata] = ['data/', 'metadata/'].map((name) => `/v1/${engine}/${endpoint ? name : ''}`);
  const dirs = ['', ...[...key.matchAll(/\//g)].map(({ index }) => key.slice(0, index + 1))];
  return new Set([data + key, metadata + key, ...dirs.map((dir) => `${metadata}${dir}?list=true`)]);
}
