import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { stopAtEnd } from '../fixtures.js';
import { send, serve } from '../http.js';

/**
 * A server on loopback in front of a Vault, until the test ends. `answer(request, forward)` gives `{ status, json,
 * headers }`, and `forward(changes)` gives Vault's own answer in that form.
 */
export async function startFront(target, answer) {
  const requests = [];
  async function forward({ method, url, headers, body }) {
    const own = Object.entries(headers).filter(([name, value]) => name.startsWith('x-') && value !== undefined);
    const reply = await send(target, url, { method, headers: Object.fromEntries(own), body });
    return { status: reply.status, json: reply.body.length > 0 ? JSON.parse(reply.body) : undefined };
  }
  async function relay(incoming, outgoing) {
    const { method, url, headers } = incoming;
    const { pathname, searchParams: query } = new URL(url, target);
    const request = { method, url, path: pathname.slice('/v1/'.length), query, headers, body: await buffer(incoming) };
    requests.push(request);
    const reply = await answer(request, (changes) => forward({ ...request, ...changes }));
    request.reply = reply;
    outgoing.writeHead(reply.status, { 'content-type': 'application/json', ...reply.headers });
    outgoing.end(JSON.stringify(reply.json));
  }
  const listener = (incoming, outgoing) => relay(incoming, outgoing).catch(() => outgoing.destroy());
  return stopAtEnd({ ...(await serve(createServer({ keepAliveTimeout: 0 }, listener))), requests });
}

export const refusal = (status, ...errors) => ({ status, json: { errors } });
