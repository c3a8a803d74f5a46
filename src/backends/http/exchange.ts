import { request as httpRequest, type Agent, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http';
import { gunzip } from 'node:zlib';
import { KiB } from '../../base/units.js';
import type { Address } from './address.js';
import { diagnose, PROXY_LOGIN, type Diagnosis } from './diagnose.js';
import { readLines, type Ending, type Lines } from './lines.js';

export interface Message {
  method: string;
  /** Already encoded, with its query. */
  path: string;
  headers: OutgoingHttpHeaders;
  body?: Buffer;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  /** Decompressed. */
  body: Buffer;
  /** The length of the body as it was sent. */
  sentLength: number;
}

export interface Route {
  agent: Agent;
  /** Set where the request itself goes to a proxy, which passes it on to `origin`. */
  forwarded?: { origin: string; headers: OutgoingHttpHeaders };
}

export interface Limits {
  /** Milliseconds for the whole exchange, and for the wait until the reply begins. */
  total: number;
  firstByte: number;
  maxBytes: number;
  signal?: AbortSignal;
  /** Takes the body of a reply with status 200, which `total` and `maxBytes` then do not limit. */
  lines?: Lines;
}

export interface Failure extends Diagnosis {
  kind: 'broken' | 'silent' | 'oversize';
  /** The server may have got the request. */
  sent: boolean;
}

/** One HTTP request, tried once. It never rejects, and a reply that was cut short is a failure. */
export function exchange(
  address: Address,
  { agent, forwarded }: Route,
  message: Message,
  limits: Limits,
): Promise<Reply | Failure> {
  return new Promise((resolve) => {
    const request = httpRequest({
      agent,
      protocol: address.secure ? 'https:' : 'http:',
      host: address.host,
      port: address.port,
      socketPath: address.socketPath,
      method: message.method,
      path: (forwarded?.origin ?? '') + address.basePath + message.path,
      headers: {
        ...message.headers,
        ...forwarded?.headers,
        ...(message.body && { 'content-length': message.body.length }),
      },
    });
    let sent = false;
    const finish = (outcome: Reply | Failure): void => {
      clearTimeout(timer);
      limits.signal?.removeEventListener('abort', cancel);
      resolve(outcome);
    };
    const fail = (kind: Failure['kind'], diagnosis: Diagnosis): void => {
      finish({ kind, sent, ...diagnosis });
      request.destroy();
    };
    const oversize = (): void => fail('oversize', { cause: `its reply is over ${limits.maxBytes} bytes` });
    const giveUp = (): void => fail('silent', { cause: 'no answer in time' });
    // Node's own `signal` option destroys with an error. During a reply's last piece nobody is left to hear that, and the process dies.
    const cancel = (): void => fail('broken', { cause: 'cancelled' });
    const endsAt = performance.now() + limits.total;
    let timer = setTimeout(giveUp, limits.firstByte);

    request.on('socket', (socket) => {
      // A plain connection through a proxy is open before the request gets it.
      if (request.reusedSocket || !(address.secure || socket.connecting)) sent = true;
      else socket.once(address.secure ? 'secureConnect' : 'connect', () => (sent = true));
    });
    request.on('error', (error) => fail('broken', diagnose(error)));
    request.on('response', (response) => {
      if (forwarded && response.statusCode === 407) return fail('broken', PROXY_LOGIN);
      clearTimeout(timer);
      const { statusCode: status = 0, headers } = response;
      const { lines } = limits;
      if (lines && status === 200) {
        return readLines(response, lines, (ending) => {
          if (ending === 'whole') finish({ status, headers, body: Buffer.alloc(0), sentLength: 0 });
          else fail(...endingOf(ending, lines));
        });
      }
      timer = setTimeout(giveUp, Math.max(0, endsAt - performance.now()));
      const chunks: Buffer[] = [];
      let length = 0;
      response.on('data', (chunk: Buffer) => {
        length += chunk.length;
        if (length > limits.maxBytes) oversize();
        else chunks.push(chunk);
      });
      response.on('error', () => fail('broken', { cause: 'its reply was cut short' }));
      response.on('end', () => {
        const body = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
        const reply = { status, headers, body, sentLength: length };
        if (headers['content-encoding'] !== 'gzip' || length === 0) return finish(reply);
        gunzip(body, { maxOutputLength: limits.maxBytes, chunkSize: 128 * KiB }, (error, plain) => {
          if (!error) finish({ ...reply, body: plain });
          else if (error instanceof RangeError) oversize();
          else fail('broken', { cause: 'its compressed reply is damaged' });
        });
      });
    });
    limits.signal?.addEventListener('abort', cancel);
    if (limits.signal?.aborted) cancel();
    else request.end(message.body);
  });
}

export function endingOf(ending: Exclude<Ending, 'whole'>, { longest }: Lines): [Failure['kind'], Diagnosis] {
  if (ending === 'silent') return ['silent', { cause: 'its reply has fallen silent' }];
  if (ending === 'cut') return ['broken', { cause: 'its reply was cut short' }];
  return ['oversize', { cause: `a line of its reply is over ${longest} bytes` }];
}
