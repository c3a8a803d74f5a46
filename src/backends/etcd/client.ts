import { UnavailableError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type ConnectionOptions, type Service, type Stream } from '../http/client.js';
import type { Message } from '../http/exchange.js';
import { AUTHENTICATE, type Answer, type Method } from './api.js';
import { errorFor, explain } from './errors.js';
import { Connections } from './grpc/connections.js';
import { exchangeByGrpc } from './grpc/exchange.js';
import { frame } from './grpc/frames.js';
import { Session } from './session.js';
import type { EtcdSettings } from './settings.js';

export interface Sending {
  repeatable: boolean;
  maxBytes?: number;
}

export const READ: Sending = { repeatable: true };
export const WRITE: Sending = { repeatable: false };

export interface Listening<Gives> extends Omit<Stream, 'onLine'> {
  onMessage: (message: Gives) => void;
  /** etcd is told to end the stream after so many ms. */
  lasts: number;
}

/** Speaks gRPC, as etcdctl does. The JSON gateway can be turned off, and refuses a certificate that names a user. */
export class EtcdClient {
  readonly #http: HttpClient;
  readonly #connections = new Connections();
  readonly #hasCertificate: boolean;
  readonly #session: Session;

  constructor({ addresses, tls, credentials }: EtcdSettings, options: ConnectionOptions) {
    const service: Service = {
      name: 'etcd',
      addresses,
      tls,
      hint: 'Start etcd, or set ETCDCTL_ENDPOINTS or --address.',
      retries: [400],
      explain,
      exchange: (address, pool, ...call) => exchangeByGrpc(this.#connections.to(address, pool), ...call),
    };
    this.#http = new HttpClient(service, options);
    this.#hasCertificate = tls.cert !== undefined;
    this.#session = new Session(
      credentials,
      async (login, call) => (await this.#send(AUTHENTICATE, login, READ, call)).token,
    );
  }

  get label(): string {
    return this.#http.label;
  }

  /** Without a token or a certificate, etcd refuses all requests or none. */
  async mayBeUser(call: Call): Promise<boolean> {
    return this.#hasCertificate || this.#session.withToken((token) => Promise.resolve(token !== undefined), call);
  }

  request<Takes, Gives extends Answer>(
    method: Method<Takes, Gives>,
    body: Takes,
    sending: Sending,
    call: Call,
  ): Promise<Gives> {
    return this.#session.withToken((token) => this.#send(method, body, sending, call, token), call);
  }

  stream<Takes, Gives extends Answer>(
    method: Method<Takes, Gives>,
    body: Takes,
    listening: Listening<Gives>,
    call: Call,
  ): Promise<void> {
    const onLine = (bytes: Buffer): void => listening.onMessage(this.#decode(method, bytes, READ));
    return this.#session.withToken(async (token) => {
      const message = messageOf(method, body, token);
      message.headers['grpc-timeout'] = `${listening.lasts}m`;
      const reply = await this.#http.stream(message, { ...listening, onLine }, call);
      if (reply.status !== 200) throw errorFor(reply, this.label);
    }, call);
  }

  /** Gives a function that turns from the present member to the next. */
  failover(): () => void {
    return this.#http.failover();
  }

  unintelligible({ repeatable }: Sending): Error {
    const text = `${this.label} gives a reply that is not etcd's`;
    return repeatable ? new UnavailableError(`${text}. Check the address.`) : new UncertainError(text);
  }

  close(): void {
    this.#http.close();
    this.#connections.close();
  }

  async #send<Takes, Gives extends Answer>(
    method: Method<Takes, Gives>,
    body: Takes,
    sending: Sending,
    call: Call,
    token?: string,
  ): Promise<Gives> {
    const reply = await this.#http.send({ ...messageOf(method, body, token), ...sending }, call);
    if (reply.status !== 200) throw errorFor(reply, this.label);
    return this.#decode(method, reply.body, sending);
  }

  #decode<Gives extends Answer>(method: Method<never, Gives>, bytes: Buffer, sending: Sending): Gives {
    const answer = method.decode(bytes);
    if (!answer) throw this.unintelligible(sending);
    return answer;
  }
}

function messageOf<Takes>(method: Method<Takes, Answer>, body: Takes, token: string | undefined): Message {
  // With `hasleader`, a member that has none refuses at once, instead of holding the request until it times out.
  return { method: 'POST', path: method.path, headers: { hasleader: 'true', token }, body: frame(method.encode(body)) };
}
