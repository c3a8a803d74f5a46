import type { OutgoingHttpHeaders } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { beforeDeadline } from '../../store/call.js';
import { TimeoutError, UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type ConnectionOptions, type Stream } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { explain } from './errors.js';
import type { Credentials, CredentialSource } from './login/credentials.js';
import type { KubernetesSettings } from './settings.js';

export interface KubeRequest {
  method?: 'POST' | 'PUT' | 'DELETE';
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  accept?: string;
  json?: unknown;
  /** It changes nothing, although it has a method. */
  repeatable?: boolean;
  stream?: Stream;
}

/** The connections that were made with one client certificate, or with none. */
interface Connection {
  readonly http: HttpClient;
  readonly identity: Credentials['identity'];
  users: number;
}

const HINT = 'Check that the cluster is up, and --context or --address.';

export class KubeClient {
  readonly #settings: KubernetesSettings;
  readonly #options: ConnectionOptions;
  readonly #credentials: CredentialSource;
  readonly #open = new Set<Connection>();
  #current: Connection;

  constructor(
    settings: KubernetesSettings,
    credentials: CredentialSource,
    first: Credentials,
    options: ConnectionOptions,
  ) {
    this.#settings = settings;
    this.#options = { ...options, proxy: settings.proxy?.value };
    this.#credentials = credentials;
    this.#current = this.#connect(first);
  }

  get label(): string {
    return this.#current.http.label;
  }

  /** Throws if the credentials are refused. Any other reply is the caller's to read. */
  async request(request: KubeRequest, call: Call): Promise<Reply> {
    const late = (): Error => new TimeoutError('the credential plugin did not finish within --timeout');
    const credentials = await beforeDeadline(this.#credentials(), call, late);
    let reply = await this.#send(request, credentials, call);
    if (reply.status !== 401) return reply;
    // The server has not looked at the request, so even a write can be sent again.
    const renewed = await beforeDeadline(this.#credentials(credentials), call, late);
    if (!isDeepStrictEqual(renewed, credentials)) reply = await this.#send(request, renewed, call);
    if (reply.status !== 401) return reply;
    throw new UnauthenticatedError(
      renewed.source === undefined
        ? `${this.label} requires credentials. Give a kubeconfig, or --token-file.`
        : `${this.label} does not accept the credentials from ${renewed.source}. They may have expired: log in again, or renew them.`,
    );
  }

  close(): void {
    for (const { http } of this.#open) http.close();
  }

  async #send(request: KubeRequest, credentials: Credentials, call: Call): Promise<Reply> {
    const { method, query = {}, accept = 'application/json', json, stream } = request;
    const parameters = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
    );
    const headers: OutgoingHttpHeaders = {
      ...credentials.headers,
      accept,
      // The API server takes it for the name of the field manager too.
      'user-agent': 'kvfs',
      ...(!stream && { 'accept-encoding': 'gzip' }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
    };
    const path = request.path + (parameters.length > 0 ? `?${parameters.join('&')}` : '');
    const body = json === undefined ? undefined : Buffer.from(JSON.stringify(json));
    const message = { method: method ?? 'GET', path, headers, body };

    if (!isDeepStrictEqual(credentials.identity, this.#current.identity)) this.#current = this.#connect(credentials);
    const connection = this.#current;
    connection.users++;
    try {
      if (stream) return await connection.http.stream(message, stream, call);
      return await connection.http.send({ ...message, repeatable: request.repeatable ?? !method }, call);
    } finally {
      connection.users--;
      this.#closeUnused();
    }
  }

  #connect({ identity }: Credentials): Connection {
    const { addresses, tls } = this.#settings;
    const service = { name: 'Kubernetes', addresses, tls: { ...tls, ...identity }, hint: HINT, explain };
    const connection = { http: new HttpClient(service, this.#options), identity, users: 0 };
    this.#open.add(connection);
    return connection;
  }

  #closeUnused(): void {
    for (const connection of this.#open) {
      if (connection === this.#current || connection.users > 0) continue;
      connection.http.close();
      this.#open.delete(connection);
    }
  }
}
