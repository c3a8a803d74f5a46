import { constants, type ClientHttp2Session, type ClientHttp2Stream, type IncomingHttpHeaders } from 'node:http2';
import { unescape } from 'node:querystring';
import { diagnose, type Diagnosis } from '../../http/diagnose.js';
import type { Failure, Limits, Message, Reply } from '../../http/exchange.js';
import type { Connection } from './connections.js';
import { unframer } from './frames.js';

/*
 * @grpc/grpc-js opens its own sockets, so it cannot go through the proxies of --proxy, and it gives a fault of TLS only
 * as a sentence. Its retries, deadlines and failover would double those of `HttpClient`. What is left of gRPC is here.
 */

/** The codes with which a server turns a request down. Any other leaves open what has happened, as a 5xx does. */
const VERDICTS = new Set(['3', '5', '6', '7', '8', '9', '11', '12', '16']);

/**
 * One gRPC call, tried once. It never rejects. The reply has status 200 and the message, or else 400 or 503 and the
 * server's words. `limits.lines` takes the messages of a stream.
 */
export function exchangeByGrpc(connection: Connection, message: Message, limits: Limits): Promise<Reply | Failure> {
  const { lines, signal } = limits;
  const longest = lines?.longest ?? limits.maxBytes;
  return new Promise((resolve) => {
    let stream: ClientHttp2Stream | undefined;
    let timer: NodeJS.Timeout | undefined;
    let hasEnded = false;

    function finish(outcome: Reply | Failure): void {
      if (hasEnded) return;
      hasEnded = true;
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
      stream?.close(constants.NGHTTP2_CANCEL);
      if ('kind' in outcome && outcome.kind === 'silent') connection.retire();
      resolve(outcome);
    }
    const fail = (kind: Failure['kind'], why: Diagnosis): void => finish({ kind, sent: stream !== undefined, ...why });
    const cancel = (): void => fail('broken', { cause: 'cancelled' });
    function allow(ms: number, cause = 'no answer in time'): void {
      clearTimeout(timer);
      // After a stall of this process, timers run before what has arrived meanwhile is read.
      const own = setTimeout(() => setImmediate(() => timer === own && fail('silent', { cause })), Math.max(0, ms));
      timer = own;
    }

    function receive(call: ClientHttp2Stream, session: ClientHttp2Session): void {
      const unframe = unframer(longest);
      let headers: IncomingHttpHeaders = {};
      let last: Buffer | undefined;
      let sentLength = 0;
      const reply = (status: number, body: Buffer = Buffer.alloc(0)): void =>
        finish({ status, headers, body, sentLength });

      call.on('response', (first) => {
        if (hasEnded) return;
        headers = first;
        // This comes from a proxy, or from another kind of server.
        if (!first['content-type']?.startsWith('application/grpc')) return reply(first[':status'] ?? 0);
        allow(endsAt - performance.now());
      });
      call.on('data', (piece: Buffer) => {
        if (hasEnded) return;
        sentLength += piece.length;
        if (lines) allow(lines.silence, 'its reply has fallen silent');
        const messages = unframe(piece);
        if (!messages) return fail('oversize', { cause: `its reply is over ${longest} bytes` });
        for (last of messages) lines?.onLine(last);
      });
      call.on('trailers', (trailers: IncomingHttpHeaders) => (headers = trailers));
      call.on('error', () => {});
      call.on('close', () => {
        const code = headers['grpc-status'] as string | undefined;
        const words = unescape(String(headers['grpc-message'] ?? ''));
        // When the time of a stream is up, a server says so or resets it.
        const isReset = code === undefined && call.rstCode === constants.NGHTTP2_CANCEL && !session.destroyed;
        if (lines && last && (isReset || /deadline exceeded|cancell?ed/i.test(words))) reply(200);
        else if (code === undefined) fail('broken', { cause: 'its reply was cut short' });
        else if (code === '0') reply(200, last);
        else reply(VERDICTS.has(code) ? 400 : 503, Buffer.from(words));
      });
    }

    const endsAt = performance.now() + limits.total;
    allow(limits.firstByte);
    signal?.addEventListener('abort', cancel);
    connection.ready
      .then((session) => {
        if (hasEnded) return;
        const grpc = {
          ':method': message.method,
          ':path': message.path,
          'content-type': 'application/grpc',
          te: 'trailers',
        };
        stream = session.request({ ...grpc, ...message.headers });
        receive(stream.end(message.body), session);
      })
      .catch((error: unknown) => fail('broken', diagnose(error)));
  });
}
