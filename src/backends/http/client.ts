import type { Counters } from '../../base/counters.js';
import { silentLog, type Log } from '../../base/log.js';
import { MiB } from '../../base/units.js';
import { timeLeft } from '../../store/call.js';
import { RejectedError, TimeoutError, TooLargeError, UnavailableError, UncertainError } from '../../store/errors.js';
import { retry } from '../../store/retry.js';
import type { Call, Meter } from '../../store/store.js';
import { addressOf, repeatsApiPath, type Address } from './address.js';
import { exchange, type Failure, type Limits, type Message, type Reply } from './exchange.js';
import type { Lines } from './lines.js';
import { Pool } from './pool.js';
import { parseProxy, unreadProxyVariable } from './proxy.js';
import { createThrottle, type Throttle } from './throttle.js';
import type { TlsOptions, TlsSettings } from './tls.js';

/** What the network backends have in common. A setting that is left out is taken from the official CLI's variables. */
export interface ConnectionOptions extends TlsOptions {
  /** Tried in turn when one fails. */
  address?: readonly string[];
  token?: string;
  /** Read again when it changes. It beats `token`. */
  tokenFile?: string;
  namespace?: string;
  /** The URL of an HTTP, HTTPS or SOCKS5 proxy for every request. */
  proxy?: string;
  maxRequests?: number;
  /** Requests a second. */
  rateLimit?: number;
  env?: NodeJS.ProcessEnv;
  log?: Log;
  counters?: Counters;
}

/** What differs between the servers. */
export interface Service {
  name: string;
  addresses: readonly Address[];
  tls: TlsSettings;
  /** The next step when nothing answers. */
  hint: string;
  followsRedirects?: boolean;
  /** Statuses below 500 that mean "not now". They are explained and retried as a 5xx is. */
  retries?: readonly number[];
  /** Reads a 5xx reply, or one with a status in `retries`. */
  explain: (reply: Reply, request: Request) => Explanation;
  /** Carries out one attempt, for a server that is not spoken to in HTTP/1.1. */
  exchange?: (address: Address, pool: Pool, message: Message, limits: Limits) => Promise<Reply | Failure>;
}

export interface Explanation {
  cause: string;
  /** It proves that nothing was written. */
  refused: boolean;
  /** It is about this one request, and the server is well. The caller gets the reply at once, as it would a 400. */
  final?: boolean;
}

export interface Request extends Message {
  /** It may be sent again after a lost reply. */
  repeatable: boolean;
  maxBytes?: number;
  /** Makes it a long poll: one attempt that may stay silent until the deadline, outside `maxRequests`. */
  longPoll?: AbortSignal;
  /** Set by `stream`. */
  lines?: Lines;
}

export interface Stream extends Lines {
  /** Ends the stream. */
  readonly signal: AbortSignal;
}

const DEFAULT_MAX_REQUESTS = 32;
const LARGEST_REPLY = 256 * MiB;
const MOST_REDIRECTS = 3;

/** Sends requests with deadlines, retries and failover. A reply that is not worth retrying is the caller's to read. */
export class HttpClient {
  readonly #service: Service;
  readonly #log: Log;
  readonly #counters: Counters | undefined;
  readonly #pool: Pool;
  readonly #proxyLabel: string | undefined;
  readonly #env: NodeJS.ProcessEnv;
  readonly #throttle: Throttle;
  #current = 0;

  constructor(
    service: Service,
    {
      maxRequests = DEFAULT_MAX_REQUESTS,
      rateLimit,
      proxy: proxyUrl,
      log = silentLog,
      counters,
      env = process.env,
    }: ConnectionOptions,
  ) {
    this.#service = service;
    this.#log = log;
    this.#counters = counters;
    this.#env = env;
    this.#throttle = createThrottle(maxRequests, rateLimit);
    const proxy = proxyUrl ? parseProxy(proxyUrl) : undefined;
    this.#proxyLabel = proxy?.address.label;
    this.#pool = new Pool(service.tls, proxy, log);
    if (service.tls.skipVerify) log.warn(`the certificate of ${service.name} is not verified`);
    for (const { label, source } of service.addresses.filter(repeatsApiPath))
      log.warn('kvfs adds /v1 to the address itself. Remove it, unless a reverse proxy requires both', {
        address: label,
        from: source,
      });
  }

  /** Names the server in messages. */
  get label(): string {
    return this.#labelOf(this.#address);
  }

  get #address(): Address {
    return this.#service.addresses[this.#current] as Address;
  }

  send(request: Request, call: Call): Promise<Reply> {
    const addresses = this.#service.addresses.length;
    let attempts = 0;
    let worthWaiting = false;
    let known: Error | undefined;

    const attempt = async (): Promise<Reply> => {
      // A silent server gets a third of the time, so that another address or connection can have the rest.
      const share = ++attempts <= addresses - (call.impatient ? 1 : 0) && !request.longPoll ? 1 / 3 : 1;
      const address = this.#address;
      const run = (): Promise<Reply | Failure> => this.#follow(address, request, share, call);
      const outcome = await (request.longPoll ? run() : this.#throttle(run, call));
      if ('status' in outcome && this.#isAnswer(outcome, request)) return outcome;
      if ('kind' in outcome && outcome.kind === 'oversize') throw new TooLargeError(`${this.label}: ${outcome.cause}`);

      // A long poll that its caller has ended says nothing about the server.
      const isCancelled = request.longPoll?.aborted === true;
      if (this.#counters && !isCancelled) this.#counters.requestFailures++;
      if (address === this.#address && !isCancelled) this.#current = (this.#current + 1) % addresses;
      worthWaiting ||= !('remedy' in outcome);
      const error = this.#errorFor(outcome, address, request);
      // The last attempt is often cut short by the deadline, and knows less than those before it.
      if (!(error instanceof TimeoutError && known)) known = error;
      throw known;
    };
    const when = (error: Error): boolean =>
      error === known &&
      !(error instanceof UncertainError) &&
      !request.longPoll &&
      (attempts < addresses || (worthWaiting && !call.impatient));
    return retry(attempt, { first: 20, longest: 1000, when }, call);
  }

  /**
   * Reads a reply line by line, in one attempt outside `maxRequests`. The deadline is for the start of the reply.
   * Gives the reply once the server ends it: without a body if its status is 200, and else whole, as `send` does.
   * What `onLine` throws ends the stream, and is thrown here. So is the reason of `signal`.
   */
  async stream(message: Message, stream: Stream, call: Call): Promise<Reply> {
    const { signal, silence, longest } = stream;
    signal.throwIfAborted();
    const ending = new AbortController();
    const cancel = (): void => ending.abort(signal.reason);
    const onLine = (line: Buffer): void => {
      try {
        if (!ending.signal.aborted) stream.onLine(line);
      } catch (error) {
        ending.abort(error);
      }
    };
    signal.addEventListener('abort', cancel);
    const lines = { onLine, silence, longest };
    return this.send({ ...message, repeatable: true, longPoll: ending.signal, lines }, call).finally(() => {
      signal.removeEventListener('abort', cancel);
      ending.signal.throwIfAborted();
    });
  }

  /** Gives a function that turns to the next address, unless a failure has done so since. */
  failover(): () => void {
    const from = this.#current;
    return () => {
      if (this.#current === from) this.#current = (from + 1) % this.#service.addresses.length;
    };
  }

  close(): void {
    this.#pool.close();
  }

  #labelOf({ label, socketPath }: Address): string {
    const through = this.#proxyLabel && socketPath === undefined ? ` through the proxy ${this.#proxyLabel}` : '';
    return `${this.#service.name} at ${label}${through}`;
  }

  #isAnswer(reply: Reply, request: Request): boolean {
    if (reply.status === 429 && !this.#service.retries?.includes(429)) return false;
    if (reply.status < 500 && !this.#service.retries?.includes(reply.status)) return true;
    return this.#service.explain(reply, request).final === true;
  }

  async #follow(first: Address, request: Request, share: number, call: Call): Promise<Reply | Failure> {
    let address = first;
    let message: Message = request;
    for (let redirects = 0; ; redirects++) {
      const total = timeLeft(call);
      const limits = {
        total,
        firstByte: total * share,
        maxBytes: request.maxBytes ?? LARGEST_REPLY,
        signal: request.longPoll,
        lines: request.lines,
      };
      const startedAt = performance.now();
      if (this.#counters) this.#counters.requests++;
      const outcome = await (this.#service.exchange?.(address, this.#pool, message, limits) ??
        exchange(address, this.#pool.routeTo(address), message, limits));
      if (call.meter) count(call.meter, outcome);
      if (this.#log.debugging) {
        const result = 'status' in outcome ? outcome.status : outcome.cause;
        const ms = Math.round(performance.now() - startedAt);
        this.#log.debug('request', { method: message.method, url: address.label + message.path, result, ms });
      }
      if (!('status' in outcome) || !this.#service.followsRedirects || ![307, 308].includes(outcome.status))
        return outcome;

      const url = this.#redirection(outcome, address, redirects);
      address = addressOf(url, '');
      message = { ...message, path: url.pathname + url.search };
    }
  }

  #redirection({ headers: { location = '' } }: Reply, from: Address, redirects: number): URL {
    const refuse = (cause: string): Error =>
      new RejectedError(`${this.#service.name} at ${from.label} ${cause}. Check the api_addr of its servers.`);
    const url = URL.canParse(location, from.label) ? new URL(location, from.label) : undefined;
    if (!url || location === '' || !/^https?:$/.test(url.protocol)) throw refuse('redirects to no usable address');
    if (from.secure && url.protocol !== 'https:')
      throw refuse('redirects from https to http, where the token would travel unencrypted');
    if (redirects === MOST_REDIRECTS) throw refuse(`redirects more than ${MOST_REDIRECTS} times`);
    return url;
  }

  #errorFor(outcome: Reply | Failure, address: Address, request: Request): Error {
    const server = this.#labelOf(address);
    if ('status' in outcome) {
      if (outcome.status === 429)
        return new UnavailableError(`${server} limits requests (429). Lower --rate-limit, or raise its quota.`);
      const { cause, refused } = this.#service.explain(outcome, request);
      const text = `${server} cannot serve (${outcome.status}, ${cause})`;
      return request.repeatable || refused
        ? new UnavailableError(`${text}. Check the server's health and log.`)
        : new UncertainError(text);
    }
    const text = `cannot reach ${server} (${outcome.cause})`;
    if (outcome.sent && !request.repeatable && outcome.remedy === undefined) return new UncertainError(text);
    const unread = this.#proxyLabel ? undefined : unreadProxyVariable(address, this.#env);
    const hint = unread ? ` kvfs does not read ${unread}: to use that proxy, set KVFS_PROXY="$${unread}".` : '';
    return new (outcome.kind === 'silent' ? TimeoutError : UnavailableError)(
      `${text}. ${outcome.remedy ?? this.#service.hint + hint}`,
    );
  }
}

function count(meter: Meter, outcome: Reply | Failure): void {
  meter.requests++;
  if (!('status' in outcome)) return;
  meter.bytes += outcome.sentLength;
  meter.decodedBytes += outcome.body.length;
}
