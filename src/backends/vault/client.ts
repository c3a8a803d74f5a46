import { randomUUID } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import nodeVault from 'node-vault';
import { quote } from '../../base/quote.js';
import { parseJson, stringifyJson } from '../../formats/json.js';
import type { Json } from '../../formats/secret.js';
import { InvalidKeyError, isOutage, RejectedError, TooLargeError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type Request } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { explain } from './faults.js';
import { IndexHeader } from './index-header.js';
import { dig, digTexts, type VaultReply } from './reply.js';
import { resolveSettings, type VaultOptions } from './settings.js';

/*
 * `node-vault` builds the requests, and this file works round its faults:
 * - it does not encode paths, so `q?x` would write `q`;
 * - it prints secrets under DEBUG, and turns TLS checks off for VAULT_SKIP_VERIFY=false;
 * - it rounds numbers, and takes any error on a path with `sys/health` in it for success;
 * - it reads variables behind the caller's back, and has one namespace for all requests.
 */

export interface VaultRequest {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Not encoded, and without `/v1/`. */
  path: string;
  query?: Record<string, string>;
  body?: Json;
  /** It must not be sent twice. */
  once?: boolean;
  /** It is about the login or the token, and so belongs in their namespace. */
  aboutAuth?: boolean;
  /** Vault asks another system to answer it, so a 500 is the caller's to read. */
  reachesOut?: boolean;
  /** An Agent's cache must not answer it, with an old credential or one that another program holds. */
  unique?: boolean;
}

interface Prepared {
  method: string;
  path: string;
  headers: OutgoingHttpHeaders;
  payload: Buffer | undefined;
  repeatable: boolean;
  reachesOut: boolean;
  call: Call;
}

/** A reply wraps a secret in a few levels, and another client may have stored a deeper one than kvfs would. */
const DEEPEST_REPLY = 1000;

export class VaultClient {
  readonly #http: HttpClient;
  readonly #send: (request: Prepared) => Promise<Reply>;
  readonly #index = new IndexHeader();
  readonly #namespace: string | undefined;
  readonly #authNamespace: string | undefined;

  constructor(options: VaultOptions) {
    const { addresses, tls, proxy, namespace, authNamespace } = resolveSettings(options);
    this.#namespace = namespace?.value;
    this.#authNamespace = authNamespace?.value;
    const [reachingOut, waiting] = [new WeakSet<Request>(), new WeakSet<Request>()];
    this.#http = new HttpClient(
      {
        name: 'Vault',
        addresses,
        tls,
        hint: 'Start it, or set --address or VAULT_ADDR.',
        followsRedirects: true,
        retries: [412],
        explain(reply, request) {
          if (reply.status === 412) waiting.add(request);
          return explain(reply, reachingOut.has(request));
        },
      },
      { ...options, proxy: proxy?.value },
    );
    const transport = ({ method, path, headers, payload, repeatable, reachesOut, call }: Prepared): Promise<Reply> => {
      const request = { method, path: `/v1${path}`, headers, body: payload, repeatable };
      if (reachesOut) reachingOut.add(request);
      return this.#http.send(request, call).catch((error: unknown) => {
        // A standby that asks for time is there, so even a call that would not wait for an outage waits for it.
        if (!call.impatient || !waiting.has(request) || !isOutage(error)) throw error;
        return this.#http.send(request, { ...call, impatient: false });
      });
    };
    const client = nodeVault({ debug: () => {}, 'request-promise': { defaults: () => transport } });
    Object.assign(client, { token: undefined, namespace: undefined, handleVaultResponse: (reply: Reply) => reply });
    this.#send = (request) =>
      client.request(request as object as Parameters<typeof client.request>[0]) as Promise<Reply>;
  }

  /** Names the server in messages. A wrong namespace often shows only as a denial, so that is named too. */
  get label(): string {
    return this.#labelIn(this.#namespace);
  }

  get authLabel(): string {
    return this.#labelIn(this.#authNamespace);
  }

  /** Throws only where no caller could make use of the reply. */
  async request(request: VaultRequest, token: string | undefined, call: Call): Promise<VaultReply> {
    const { method, path, query, body, once, unique, reachesOut = false } = request;
    const namespace = request.aboutAuth ? this.#authNamespace : this.#namespace;
    const index = this.#index.values;
    const reply = await this.#send({
      method,
      path: `/${encodePath(path)}${query ? `?${new URLSearchParams(query).toString()}` : ''}`,
      // Vault Agent's listener can be set to demand X-Vault-Request.
      headers: {
        'X-Vault-Request': 'true',
        'Content-Type': 'application/json',
        ...(token !== undefined && { 'X-Vault-Token': token }),
        ...(namespace !== undefined && { 'X-Vault-Namespace': namespace }),
        ...(index.length > 0 && { 'X-Vault-Index': index }),
        // The key of an Agent's cache is a hash of the request with its headers.
        ...(unique && { 'X-Kvfs-Nonce': randomUUID() }),
      },
      payload: body === undefined ? undefined : Buffer.from(stringifyJson(body)),
      repeatable: !once,
      reachesOut,
      call,
    });
    const answer = this.#read(reply, request);
    if (answer.agent !== 'cached') this.#index.note(reply.headers['x-vault-index']);
    if (answer.status === 404 && answer.errors === 'namespace not found') {
      const flag = namespace === this.#namespace ? '--namespace and VAULT_NAMESPACE' : '--auth-namespace';
      throw new RejectedError(`${this.#http.label} has no namespace ${quote(namespace ?? '')}. Check ${flag}.`);
    }
    if (dig(answer.body, 'wrap_info')) {
      throw new RejectedError(
        `${this.label} answers the request for ${quote(path)} with a wrapping token instead of a result, as when a control group must approve it. kvfs cannot wait for that: use the vault CLI.`,
      );
    }
    return answer;
  }

  close(): void {
    this.#http.close();
  }

  #read({ status, headers, body }: Reply, { once }: VaultRequest): VaultReply {
    if (status === 413) throw new TooLargeError(`the secret is larger than ${this.label} accepts`);
    if (status === 400 && body.includes('HTTP request to an HTTPS server')) {
      throw new RejectedError(`${this.#http.label} expects TLS. Use https:// in --address.`);
    }
    const parsed = status === 204 ? new Map<string, Json>() : tryParse(body.toString());
    const isVaults =
      parsed instanceof Map && (status === 204 || ['errors', 'data', 'auth', 'wrap_info'].some((f) => parsed.has(f)));
    if (!isVaults) {
      if (once && status === 200) throw new UncertainError(`${this.label} sent a reply that is not Vault's JSON`);
      throw new RejectedError(
        `${this.#http.label} does not answer as Vault's HTTP API does (${status}). Check --address and --backend.`,
      );
    }
    return {
      status,
      body: parsed,
      errors: digTexts(parsed, 'errors').join('; '),
      warnings: digTexts(parsed, 'warnings').join('; '),
      agent: headers['x-cache'] === 'HIT' ? 'cached' : headers['x-cache'] === 'MISS' ? 'forwarded' : undefined,
    };
  }

  #labelIn(namespace: string | undefined): string {
    return namespace === undefined ? this.#http.label : `${this.#http.label} (namespace ${quote(namespace)})`;
  }
}

function tryParse(text: string): Json | undefined {
  try {
    return parseJson(text, DEEPEST_REPLY);
  } catch {
    return undefined;
  }
}

/** Vault redirects a path with an empty, `.` or `..` segment to another path, and refuses control characters. */
export function isAddressable(path: string): boolean {
  return !/^\/|\/\/|(^|\/)\.\.?(\/|$)|[\p{Cc}\p{Surrogate}]/u.test(path);
}

function encodePath(path: string): string {
  if (!isAddressable(path)) throw new InvalidKeyError(`Vault cannot address ${quote(path)}`);
  return path.split('/').map(encodeURIComponent).join('/');
}
