import { EventEmitter } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import Consul from 'consul';
import { RejectedError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type Request } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { PROBE_KEY } from './pairs.js';
import { Consistency, type Mode } from './consistency.js';
import { errorFor, explain, notConsul } from './errors.js';
import { fieldsOf, homeIn, type ScopeFields } from './scope.js';
import { resolveSettings, type ConsulOptions, type ConsulSettings } from './settings.js';

/*
 * The `consul` package builds the requests, and this file works round its faults:
 * - its transport has no failover, hangs on a reply that is cut short, and cannot say whether a write was sent;
 * - it rounds 64-bit flags, in both directions;
 * - it has no namespace option and no call for tokens, and its types lack half of its options.
 */

type Parameters = Record<string, unknown>;

/** One operation of a transaction. */
export interface Operation extends ScopeFields {
  Verb: 'get' | 'get-tree' | 'check-index' | 'check-not-exists' | 'cas' | 'delete-cas';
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
  /** Consul says that it left out keys which the token may not read. Before 1.11, and without a token, it never says so. */
  filtered: boolean;
  /** `undefined` for a 404. */
  body: Body | undefined;
}

export interface Sending extends Pick<Request, 'repeatable' | 'maxBytes' | 'longPoll'> {
  /** Overrides `--consistency`. */
  mode?: Mode;
  /** Asks for gzip, which is worth the server's time where many clients fetch the same again and again. */
  compressed?: boolean;
}

// Within a JSON string a quote is always escaped, so this matches only the field itself.
const FLAGS_NUMBER = /"Flags": ?(\d+)/g;

export class ConsulClient {
  readonly #settings: ConsulSettings;
  readonly #consistency: Consistency;
  readonly #http: HttpClient;
  readonly #api: Api;
  #isScopeProven: boolean;
  #home: { token: string; fields: ScopeFields } | undefined;

  constructor(options: ConsulOptions) {
    this.#settings = resolveSettings(options);
    const { addresses, tls, scope } = this.#settings;
    this.#consistency = new Consistency(options.consistency);
    this.#isScopeProven = Object.keys(fieldsOf(scope)).length === 0;
    const hint = 'Start an agent, set --address, or try --backend memory.';
    this.#http = new HttpClient({ name: 'Consul', addresses, tls, hint, explain }, options);
    const encoders = { 'application/json': encodeOperations };
    this.#api = new RequestBuilder({ encoders } as object) as unknown as Api;
  }

  get label(): string {
    return this.#http.label;
  }

  get readsStale(): boolean {
    return this.#consistency.mode === 'stale';
  }

  /** Flags are decimal strings on this side. Throws for any status but 200, 404 and 409. */
  async request<Body>(make: Make, sending: Sending, call: Call): Promise<Answer<Body>> {
    const token = await this.#settings.token();
    if (!this.#isScopeProven) await this.#proveScope(token, call);
    const reply = await (sending.repeatable
      ? this.#read(make, sending, call, token)
      : this.#send(make, sending, call, token).finally(() => this.#consistency.wrote()));
    const { status, headers } = reply;
    const index = headers['x-consul-index'] as string | undefined;
    const filtered = headers['x-consul-results-filtered-by-acls'] === 'true';
    // Anything can answer 404. Only with an index is it Consul's word that there is no such key.
    if (status === 404 && index !== undefined) return { status, index, filtered, body: undefined };
    if (status !== 200 && status !== 409) throw errorFor(reply, this.label, Boolean(token));
    try {
      const body = JSON.parse(reply.body.toString().replace(FLAGS_NUMBER, '"Flags":"$1"')) as Body;
      return { status, index, filtered, body };
    } catch {
      throw this.unintelligible(sending);
    }
  }

  /**
   * A transaction takes its namespace and partition only from each operation: neither from the URL nor, as every other
   * request does, from the token.
   */
  async transaction<Body>(operations: readonly Operation[], sending: Sending, call: Call): Promise<Answer<Body>> {
    const fields = await this.#scopeFields(call);
    const scoped = operations.map((operation) => ({ KV: { ...operation, ...fields } }));
    return this.request((api, common) => api.transaction.create(scoped, common), sending, call);
  }

  /**
   * A client agent without an `acl` block says that ACLs are off even when its servers enforce them. So its word is
   * followed by a token that cannot exist, which only servers without ACLs let pass.
   */
  async enforcesNoAcls(call: Call): Promise<boolean> {
    const sending = { repeatable: true };
    const agent = await this.#send((api, common) => api.acl.replication(common), sending, call, undefined);
    if (agent.status !== 401 || !agent.body.includes('ACL support disabled')) return false;
    const probe = [{ KV: { Verb: 'check-not-exists' as const, Key: PROBE_KEY, ...fieldsOf(this.#settings.scope) } }];
    const ask: Make = (api, common) => api.transaction.create(probe, common);
    return (await this.#send(ask, sending, call, 'kvfs-asks-whether-acls-are-on')).status === 200;
  }

  /** The error for a reply that Consul would not give. A write may have landed all the same. */
  unintelligible({ repeatable }: Sending): Error {
    return repeatable
      ? notConsul(this.label)
      : new UncertainError(`${this.label} answers a write without saying whether it was stored`);
  }

  close(): void {
    this.#http.close();
  }

  async #read(make: Make, sending: Sending, call: Call, token: string | undefined): Promise<Reply> {
    const isWatch = sending.longPoll !== undefined;
    const mode = sending.mode ?? this.#consistency.modeFor(call, isWatch);
    const reply = await this.#send(make, { ...sending, mode }, call, token);
    const isTooOld = mode === 'stale' && !isWatch && this.#consistency.isBehind(reply);
    return isTooOld ? this.#send(make, { ...sending, mode: 'default' }, call, token) : reply;
  }

  /**
   * A server without namespaces ignores one in a transaction, and a server without partitions ignores one in a URL.
   * Either would use the default instead. Each refuses the other form, so both are tried before any is relied on.
   */
  async #proveScope(token: string | undefined, call: Call): Promise<void> {
    const fields = fieldsOf(this.#settings.scope);
    const ask = (make: Make): Promise<Reply> => this.#read(make, { repeatable: true }, call, token);
    const byUrl = await ask((api, common) => api.kv.get({ ...common, key: PROBE_KEY }));
    if (![200, 403, 404].includes(byUrl.status)) throw errorFor(byUrl, this.label, Boolean(token));
    if (fields.Partition !== undefined) {
      const probe = [{ KV: { Verb: 'get' as const, Key: PROBE_KEY, ...fields } }];
      if ((await ask((api, common) => api.transaction.create(probe, common))).status === 400)
        throw new RejectedError(`${this.label} has no admin partitions. Remove --partition or CONSUL_PARTITION.`);
    }
    this.#isScopeProven = true;
  }

  async #scopeFields(call: Call): Promise<ScopeFields> {
    const { scope } = this.#settings;
    const token = await this.#settings.token();
    if (token === undefined || (scope.namespace && scope.partition)) return fieldsOf(scope);
    const home = this.#home?.token === token ? this.#home.fields : await this.#askHomeOf(token, call);
    return fieldsOf({ namespace: scope.namespace ?? home.Namespace, partition: scope.partition ?? home.Partition });
  }

  /** Only Consul Enterprise names the namespace and partition that a token belongs to. */
  async #askHomeOf(token: string, call: Call): Promise<ScopeFields> {
    const { datacenter, scope } = this.#settings;
    const mode = this.#consistency.modeFor(call, false);
    const path = withQuery('/v1/acl/token/self', {
      [mode]: mode === 'default' ? undefined : '1',
      dc: datacenter,
      partition: scope.partition,
    });
    const headers = this.#headers({ 'x-consul-token': token });
    const { status, body } = await this.#http.send({ method: 'GET', path, headers, repeatable: true }, call);
    const fields = status === 200 ? homeIn(body) : {};
    // A token that is refused now may be known a moment later.
    if (status !== 403) this.#home = { token, fields };
    return fields;
  }

  #send(make: Make, { mode, compressed, ...sending }: Sending, call: Call, token: string | undefined): Promise<Reply> {
    const { datacenter, scope } = this.#settings;
    const ctx = new Context(({ req, body }) => {
      const path = withQuery(req.path, { dc: datacenter, ns: scope.namespace, partition: scope.partition });
      const headers = this.#headers({ ...req.headers, ...(compressed && { 'accept-encoding': 'gzip' }) });
      return this.#http.send({ ...sending, method: req.method, path, headers, body }, call);
    });
    return make(this.#api, {
      ctx,
      token,
      consistent: mode === 'consistent',
      stale: mode === 'stale',
    }) as Promise<Reply>;
  }

  #headers(built: OutgoingHttpHeaders): OutgoingHttpHeaders {
    const { basicAuth } = this.#settings;
    if (basicAuth === undefined) return built;
    return {
      ...built,
      authorization: `Basic ${Buffer.from(basicAuth.includes(':') ? basicAuth : `${basicAuth}:`).toString('base64')}`,
    };
  }
}

function withQuery(path: string, parameters: Record<string, string | undefined>): string {
  const given = Object.entries(parameters).filter((pair): pair is [string, string] => pair[1] !== undefined);
  return given.length === 0 ? path : `${path}${path.includes('?') ? '&' : '?'}${new URLSearchParams(given).toString()}`;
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
