import type { OutgoingHttpHeaders } from 'node:http';
import nodeVault from 'node-vault';
import { quote } from '../../base/quote.js';
import { parseJson, stringifyJson } from '../../formats/json.js';
import { JsonNumber, type Json } from '../../formats/secret.js';
import { InvalidKeyError, RejectedError, TooLargeError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { resolveSettings, type VaultOptions } from './settings.js';

/*
 * `node-vault` builds the requests, and this file works round its faults:
 * - it does not encode paths, so `q?x` would write `q`;
 * - it prints secrets under DEBUG, and turns TLS checks off for VAULT_SKIP_VERIFY=false;
 * - it rounds numbers, and takes any error on a path with `sys/health` in it for success;
 * - it reads variables behind the caller's back.
 */

export interface VaultRequest {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Not encoded, and without `/v1/`. */
  path: string;
  query?: Record<string, string>;
  body?: Json;
  /** It must not be sent twice. */
  once?: boolean;
}

export interface VaultReply {
  status: number;
  body: Json;
  /** Vault's own words. They may echo the request, so they are for matching and not for showing. */
  errors: string;
}

interface Prepared {
  method: string;
  path: string;
  headers: OutgoingHttpHeaders;
  payload: Buffer | undefined;
  repeatable: boolean;
  call: Call;
}

/** A reply wraps a secret in a few levels, and another client may have stored a deeper one than kvfs would. */
const DEEPEST_REPLY = 1000;
const NOT_APPLIED = /is sealed|not initialized|node is not active|no active/i;

export class VaultClient {
  readonly #http: HttpClient;
  readonly #send: (request: Prepared) => Promise<Reply>;

  constructor(options: VaultOptions) {
    const { addresses, tls, namespace } = resolveSettings(options);
    this.#http = new HttpClient(
      {
        name: 'Vault',
        addresses,
        tls,
        hint: 'Start it, or set --address or VAULT_ADDR.',
        followsRedirects: true,
        explain({ body }) {
          const reason = NOT_APPLIED.exec(body.toString())?.[0].toLowerCase();
          return { cause: reason?.replace(/^is/, 'it is') ?? 'an internal error', refused: reason !== undefined };
        },
      },
      options,
    );
    const transport = ({ method, path, headers, payload, repeatable, call }: Prepared): Promise<Reply> =>
      this.#http.send({ method, path: `/v1${path}`, headers, body: payload, repeatable }, call);
    const client = nodeVault({ debug: () => {}, 'request-promise': { defaults: () => transport } });
    Object.assign(client, { token: undefined, namespace, handleVaultResponse: (reply: Reply) => reply });
    this.#send = (request) =>
      client.request(request as object as Parameters<typeof client.request>[0]) as Promise<Reply>;
  }

  get label(): string {
    return this.#http.label;
  }

  /** Throws only where no caller could make use of the reply. */
  async request(
    { method, path, query, body, once }: VaultRequest,
    token: string | undefined,
    call: Call,
  ): Promise<VaultReply> {
    const reply = await this.#send({
      method,
      path: `/${encodePath(path)}${query ? `?${new URLSearchParams(query).toString()}` : ''}`,
      // Vault Agent's listener can be set to demand X-Vault-Request.
      headers: {
        'X-Vault-Request': 'true',
        'Content-Type': 'application/json',
        ...(token !== undefined && { 'X-Vault-Token': token }),
      },
      payload: body === undefined ? undefined : Buffer.from(stringifyJson(body)),
      repeatable: !once,
      call,
    });
    if (reply.status === 413) throw new TooLargeError(`the secret is larger than ${this.label} accepts`);
    if (reply.body.includes('HTTP request to an HTTPS server') && reply.status === 400) {
      throw new RejectedError(`${this.label} expects TLS. Use https:// in --address.`);
    }
    const parsed = reply.status === 204 ? new Map<string, Json>() : tryParse(reply.body.toString());
    if (
      !(parsed instanceof Map) ||
      !(reply.status === 204 || parsed.has('errors') || parsed.has('data') || parsed.has('auth'))
    ) {
      if (once && reply.status === 200) throw new UncertainError(`${this.label} sent a reply that is not JSON`);
      throw new RejectedError(
        `${this.label} does not answer as Vault's HTTP API does (${reply.status}). Check --address.`,
      );
    }
    const errors = parsed.get('errors');
    return {
      status: reply.status,
      body: parsed,
      errors: Array.isArray(errors) ? errors.filter((error) => typeof error === 'string').join('; ') : '',
    };
  }

  close(): void {
    this.#http.close();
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

/** Vault's reason for refusing a request that held no secret but `credentials`. */
export function reasonOf({ errors, status }: VaultReply, ...credentials: (string | undefined)[]): string {
  const clean = credentials.reduce<string>(
    (text, credential) => (credential ? text.replaceAll(credential, '…') : text),
    errors,
  );
  return clean === '' ? String(status) : quote(clean.replace(/\s+/g, ' ').trim().slice(0, 200));
}

export function dig(value: Json | undefined, ...path: string[]): Json | undefined {
  return path.reduce<Json | undefined>((at, name) => (at instanceof Map ? at.get(name) : undefined), value);
}

export function digText(value: Json | undefined, ...path: string[]): string | undefined {
  const found = dig(value, ...path);
  return found instanceof JsonNumber ? found.text : typeof found === 'string' ? found : undefined;
}

export function digNumber(value: Json | undefined, ...path: string[]): number {
  return Number(digText(value, ...path) ?? 0);
}

export function object(fields: Record<string, Json | undefined>): Map<string, Json> {
  return new Map(Object.entries(fields).filter((field): field is [string, Json] => field[1] !== undefined));
}
