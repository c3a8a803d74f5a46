import { EventEmitter } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import Consul from 'consul';
import { quote } from '../../base/quote.js';
import { DeniedError, RejectedError, TooLargeError, UnauthenticatedError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type Request } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { resolveSettings, type ConsulOptions, type ConsulSettings } from './settings.js';

/*
 * The `consul` package builds the requests, and this file works round its faults:
 * - its transport has no failover, hangs on a reply that is cut short, and cannot say whether a write was sent;
 * - it rounds 64-bit flags, in both directions;
 * - it has no namespace option, and its types lack half of its options.
 */

type Parameters = Record<string, unknown>;

/** One operation of a transaction. */
export interface Operation {
  Verb: 'get' | 'get-tree' | 'check-index' | 'cas' | 'delete-cas';
  Key: string;
  Value?: Buffer;
  Flags?: string;
  Index?: number;
}

/** The calls that kvfs makes. */
export interface Api {
  kv: Record<'get' | 'keys' | 'set', (parameters: Parameters) => Promise<unknown>>;
  acl: { replication(parameters: Parameters): Promise<unknown> };
  transaction: { create(operations: { KV: Operation }[], parameters: Parameters): Promise<unknown> };
}

type Make = (api: Api, common: Parameters) => Promise<unknown>;

/** The package's state for one request, just before it would send it. */
interface Prepared {
  req: { method: string; path: string; headers: OutgoingHttpHeaders };
  body?: Buffer;
  ctx: Context;
}

/** The package hands an emitter from a call's options to its transport. This one carries the way to send. */
class Context extends EventEmitter {
  constructor(readonly send: (prepared: Prepared) => Promise<Reply>) {
    super();
  }
}

class RequestBuilder extends Consul {
  /** Replaces the package's transport. `next(false, result)` also skips its decoding. */
  __execute(prepared: Prepared, next: (error: false, result: unknown) => void): void {
    next(false, prepared.ctx.send(prepared));
  }
}

export interface Answer<Body> {
  status: number;
  /** The Raft index of what was read. */
  index: string | undefined;
  /** `undefined` for a 404. */
  body: Body | undefined;
}

export type Sending = Pick<Request, 'repeatable' | 'maxBytes' | 'longPoll'>;

// Within a JSON string a quote is always escaped, so this matches only the field itself.
const FLAGS_NUMBER = /"Flags": ?(\d+)/g;
/** Errors that Consul gives before it proposes a write to Raft. */
const NOT_PROPOSED = /No cluster leader|No known Consul servers|No path to datacenter|rate limit exceeded/i;

export class ConsulClient {
  readonly #settings: ConsulSettings;
  readonly #consistency: ConsulOptions['consistency'];
  readonly #http: HttpClient;
  readonly #api: Api;

  constructor(options: ConsulOptions) {
    this.#settings = resolveSettings(options);
    this.#consistency = options.consistency;
    this.#http = new HttpClient(
      {
        name: 'Consul',
        addresses: this.#settings.addresses,
        tls: this.#settings.tls,
        hint: 'Start an agent, set --address, or try --backend memory.',
        explain: (reply) => ({ cause: excerpt(reply), refused: NOT_PROPOSED.test(excerpt(reply)) }),
      },
      options,
    );
    const encoders = { 'application/json': encodeOperations };
    this.#api = new RequestBuilder({ encoders } as object) as unknown as Api;
  }

  get label(): string {
    return this.#http.label;
  }

  /** Flags are decimal strings on this side. Throws for any status but 200, 404 and 409. */
  async request<Body>(make: Make, sending: Sending, call: Call): Promise<Answer<Body>> {
    const token = await this.#settings.token();
    const reply = await this.#send(make, sending, call, token);
    const index = reply.headers['x-consul-index'] as string | undefined;
    // Anything can answer 404. Only with an index is it Consul's word that there is no such key.
    if (reply.status === 404 && index !== undefined) return { status: 404, index, body: undefined };
    if (reply.status !== 200 && reply.status !== 409) throw this.#errorFor(reply, token);
    try {
      return {
        status: reply.status,
        index,
        body: JSON.parse(reply.body.toString().replace(FLAGS_NUMBER, '"Flags":"$1"')) as Body,
      };
    } catch {
      throw sending.repeatable ? this.notConsul() : new UncertainError(`${this.label} sent a reply that is not JSON`);
    }
  }

  /** False only on Consul's word that it enforces no ACLs. */
  async enforcesAcls(call: Call): Promise<boolean> {
    const reply = await this.#send((api, common) => api.acl.replication(common), { repeatable: true }, call, undefined);
    return !(reply.status === 401 && reply.body.includes('ACL support disabled'));
  }

  notConsul(): Error {
    return new RejectedError(`${this.label} does not answer as Consul's HTTP API does. Check --address.`);
  }

  close(): void {
    this.#http.close();
  }

  #send(make: Make, sending: Sending, call: Call, token: string | undefined): Promise<Reply> {
    const ctx = new Context(({ req, body }) =>
      this.#http.send(
        { ...sending, method: req.method, path: this.#scoped(req.path), headers: this.#headers(req.headers), body },
        call,
      ),
    );
    const consistent =
      sending.repeatable &&
      (this.#consistency === 'consistent' || (call.maxAge === 0 && this.#consistency === 'stale'));
    const stale = sending.repeatable && this.#consistency === 'stale';
    return make(this.#api, { ctx, token, consistent, stale }) as Promise<Reply>;
  }

  #scoped(path: string): string {
    const scope = Object.entries(this.#settings.scope).filter(
      (pair): pair is [string, string] => pair[1] !== undefined,
    );
    return scope.length === 0
      ? path
      : `${path}${path.includes('?') ? '&' : '?'}${new URLSearchParams(scope).toString()}`;
  }

  #headers(built: OutgoingHttpHeaders): OutgoingHttpHeaders {
    const { basicAuth } = this.#settings;
    if (basicAuth === undefined) return built;
    return {
      ...built,
      authorization: `Basic ${Buffer.from(basicAuth.includes(':') ? basicAuth : `${basicAuth}:`).toString('base64')}`,
    };
  }

  #errorFor(reply: Reply, token: string | undefined): Error {
    const text = reply.body.toString();
    if (reply.status === 403 && text.includes('ACL not found')) {
      return new UnauthenticatedError(
        `${this.label} does not know the token. Check --token-file or CONSUL_HTTP_TOKEN.`,
      );
    }
    if (reply.status === 403) {
      const advice = token ? "Check the token's policy." : 'Give a token with --token-file or CONSUL_HTTP_TOKEN.';
      return new DeniedError(`${this.label} denies permission. ${advice}`);
    }
    if (reply.status === 401) return new UnauthenticatedError(`${this.label} wants a password. Set CONSUL_HTTP_AUTH.`);
    if (reply.status === 413) return new TooLargeError(`the value is larger than ${this.label} accepts`);
    if (text.includes('HTTP request to an HTTPS server'))
      return new RejectedError(`${this.label} expects TLS. Use https:// in --address.`);
    return reply.status === 400
      ? new RejectedError(`${this.label} rejects the request (${excerpt(reply)})`)
      : this.notConsul();
  }
}

/** A transaction's body. Flags go in as exact numbers, and base64 needs no slow search for what to escape. */
function encodeOperations(operations: readonly { KV: Operation }[]): Buffer {
  const pieces = operations.flatMap(({ KV: { Value, Flags = '0', ...rest } }, index) => [
    `${index === 0 ? '[' : ','}{"KV":${JSON.stringify(rest).slice(0, -1)}`,
    ...(Value ? [`,"Flags":${BigInt(Flags)},"Value":"`, Value.toString('base64'), '"'] : []),
    index === operations.length - 1 ? '}}]' : '}}',
  ]);
  const body = Buffer.allocUnsafe(pieces.reduce((length, piece) => length + Buffer.byteLength(piece), 0));
  pieces.reduce((offset, piece) => offset + body.write(piece, offset), 0);
  return body;
}

/** The start of one of Consul's plain-text errors. A proxy's error page could echo the request, so it is left out. */
function excerpt({ body, headers }: Reply): string {
  const plain = (headers['content-type'] ?? 'text/plain').startsWith('text/plain') && body.length > 0;
  return plain ? quote(body.toString('utf8', 0, 160).split('\n')[0] ?? '') : 'no reason given';
}
