import { connect, createServer } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../support/processes.js';

export const isWatch = ({ url }) => url.endsWith('/Watch');
export const isTransaction = ({ url }) => url.endsWith('/Txn');

const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
/** gRPC puts five bytes before a message. */
const HEAD = 5;

/**
 * What `startProxy` is for HTTP/1.1, this is for gRPC. `fault(request)` may name one of its FAULTS, give a promise to hold
 * the request back, or give an answer: a short `{ message }`, or a refusal `{ code, words }`, which with `late` comes after
 * etcd has done the work. `silenced(request)` stops a reply, also one that is under way.
 */
export async function startGrpcProxy(target, { delay = 0 } = {}) {
  const sessions = new Set();
  let upstream;
  const server = createServer();
  server.on('session', (session) => sessions.add(session.on('error', () => {})));
  server.on('stream', (stream, headers) =>
    relay(
      stream.on('error', () => {}),
      headers,
    ).catch(() => stream.destroy()),
  );
  const proxy = {
    address: `http://127.0.0.1:${await listen(server)}`,
    requests: [],
    fault: () => undefined,
    silenced: () => false,
    turnTo: (url) => void sessions.add((upstream = connect(url).on('error', () => {}))),
    async stop() {
      server.close();
      for (const session of sessions) session.destroy();
    },
  };

  async function relay(stream, headers) {
    const body = await buffer(stream.iterator({ destroyOnReturn: false }));
    const request = { url: headers[':path'], message: body.subarray(HEAD), session: stream.session };
    proxy.requests.push(request);
    const fault = await proxy.fault(request);
    const only = (first) => stream.respond(first, { endStream: true });
    const refuse = ({ code, words }) =>
      only({ ...GRPC, 'grpc-status': code, 'grpc-message': encodeURIComponent(words) });
    if (fault === 'reset') return stream.session.destroy();
    if (fault === 'stall') return;
    if (fault === '429') return refuse({ code: 8, words: 'etcdserver: too many requests' });
    if (fault === '500') return only({ ':status': 500 });
    if (fault?.code && !fault.late) return refuse(fault);
    let trailers = { 'grpc-status': 0 };
    const begin = () => {
      stream.respond(GRPC, { waitForTrailers: true });
      return stream.on('wantTrailers', () => stream.sendTrailers(trailers));
    };
    if (fault?.message) return begin().end(Buffer.from([0, 0, 0, 0, fault.message.length, ...fault.message]));
    if (delay) await sleep(delay);

    const call = upstream.request(headers).end(body);
    stream.on('close', () => call.destroy());
    trailers = undefined;
    for (const event of ['response', 'trailers']) {
      call.on(event, ({ 'grpc-status': code, 'grpc-message': words }) => {
        if (code) trailers = { 'grpc-status': code, 'grpc-message': words };
      });
    }
    const pieces = [];
    for await (const piece of call) {
      if (!isWatch(request)) pieces.push(piece);
      else if (fault) break;
      else if (!proxy.silenced(request)) (stream.headersSent ? stream : begin()).write(piece);
    }
    const reply = Buffer.concat(pieces);
    request.reply = reply.subarray(HEAD);
    if (fault === 'lost reply') return stream.session.destroy();
    if (fault === 'stalled reply' || proxy.silenced(request)) return;
    if (fault === 'late 500') return refuse({ code: 14, words: 'etcdserver: request timed out' });
    if (fault?.late) return refuse(fault);
    if (fault === 'cut body') return begin().write(reply.subarray(0, -1), () => stream.session?.destroy());
    if (!trailers) return stream.close(call.rstCode);
    (stream.headersSent ? stream : begin()).end(reply);
  }

  proxy.turnTo(target);
  return proxy;
}
