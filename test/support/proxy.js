import { Agent, createServer, request as forward } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { serve } from './http.js';

/** The server never sees a request with one of the first four. It carries out a request with one of the others. */
export const FAULTS = ['reset', 'stall', '429', '500', 'lost reply', 'stalled reply', 'late 500', 'cut body'];

/**
 * A proxy on loopback that notes requests. `fault(request)` may name one of FAULTS, give a `{ status, json }` or a
 * `{ status, headers, body }` to answer with, or give a promise to hold the request back. `delay` is added to each
 * round trip, in ms. The reply to a request that `streams` picks is passed on piece by piece.
 */
export async function startProxy(target, { delay = 0, streams = () => false } = {}) {
  const agent = new Agent({ keepAlive: true });
  const server = createServer((incoming, outgoing) => relay(incoming, outgoing).catch(() => outgoing.destroy()));
  server.keepAliveTimeout = 0;
  const proxy = {
    ...(await serve(server)),
    requests: [],
    fault: () => undefined,
    beforeReply: () => undefined,
    /** While true, no reply gets through, not even to a request that is under way. */
    silent: false,
    cutConnections: () => server.closeAllConnections(),
  };

  async function relay(incoming, outgoing) {
    const { method, url, headers } = incoming;
    const request = { method, url, headers, body: await buffer(incoming) };
    proxy.requests.push(request);
    const fault = await proxy.fault(request);
    const refuse = (status) => outgoing.writeHead(status, { 'content-type': 'text/plain' }).end('injected');
    if (fault === 'reset') return incoming.socket.resetAndDestroy();
    if (fault === 'stall') return;
    if (fault === '429' || fault === '500') return refuse(Number(fault));
    if (fault?.json)
      return outgoing.writeHead(fault.status, { 'content-type': 'application/json' }).end(JSON.stringify(fault.json));
    if (fault?.headers) return outgoing.writeHead(fault.status, fault.headers).end(fault.body);
    if (delay) await sleep(delay);

    const reply = await new Promise((resolve, reject) => {
      const upstream = forward(target, { method, path: url, headers, agent }, resolve).on('error', reject);
      outgoing.on('close', () => outgoing.writableEnded || upstream.destroy());
      upstream.end(request.body);
    });
    if (streams(request)) return relayStream(reply, outgoing, fault);
    const body = await buffer(reply);
    request.reply = { status: reply.statusCode, headers: reply.headers, body };
    await proxy.beforeReply(request);
    if (fault === 'lost reply') return outgoing.destroy();
    if (fault === 'stalled reply' || proxy.silent) return;
    if (fault === 'late 500') return refuse(500);
    delete reply.headers['transfer-encoding'];
    const isCut = fault === 'cut body';
    outgoing.writeHead(reply.statusCode, { ...reply.headers, 'content-length': body.length + (isCut ? 1 : 0) });
    if (!isCut) outgoing.end(body);
    else outgoing.write(body.subarray(0, body.length / 2), () => outgoing.destroy());
  }

  async function relayStream(reply, outgoing, fault) {
    if (fault === 'stalled reply') return;
    outgoing.writeHead(reply.statusCode, reply.headers);
    let isSilenced = false;
    for await (const piece of reply) {
      if (fault) return outgoing.destroy();
      if (!(isSilenced ||= proxy.silent)) outgoing.write(piece);
    }
    if (!isSilenced && !proxy.silent) outgoing.end();
  }

  server.on('close', () => agent.destroy());
  return proxy;
}

/** The operations of a Consul request that could change a key. */
export function consulWrites({ method, url, body }) {
  if (method === 'GET') return [];
  if (!url.startsWith('/v1/txn')) return [{ Verb: method, Key: decodeURIComponent(url.slice(7).split('?')[0]) }];
  return JSON.parse(body)
    .map(({ KV }) => KV)
    .filter(({ Verb }) => !/^(get|check)/.test(Verb));
}
