import { DeniedError, UnauthenticatedError, UnavailableError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { HttpClient, type Request } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { tokenSource, type TokenSource } from '../http/token.js';
import { explain, isDenial, isHollow } from './errors.js';
import { PROBE } from './rules.js';
import { resolveSettings, type NomadOptions, type NomadSettings } from './settings.js';

export interface NomadRequest extends Partial<Pick<Request, 'method' | 'repeatable' | 'longPoll'>> {
  /** Below `/v1/`. The characters that Nomad allows in a name need no escaping. */
  path: string;
  query?: Record<string, string | number | undefined>;
  json?: unknown;
}

export const LISTING = 'vars';

export class NomadClient {
  readonly #settings: NomadSettings;
  readonly #token: TokenSource;
  readonly #http: HttpClient;

  constructor(options: NomadOptions) {
    this.#settings = resolveSettings(options);
    const { addresses, tls, token } = this.#settings;
    this.#token = tokenSource(token, options.log);
    const hint = 'Start an agent, or set --address or NOMAD_ADDR.';
    this.#http = new HttpClient({ name: 'Nomad', addresses, tls, hint, explain }, options);
  }

  get label(): string {
    return this.#http.label;
  }

  get namespace(): string {
    return this.#settings.namespace.value;
  }

  /** Throws for a denial, and for a reply that no server stands behind. Any other reply is the caller's to read. */
  async request(request: NomadRequest, call: Call): Promise<Reply> {
    const token = await this.#token();
    const reply = await this.#send(request, token, call);
    if (isHollow(reply))
      throw new (request.method && !request.repeatable ? UncertainError : UnavailableError)(
        `${this.label} answers without a server's word, as an agent does while it shuts down`,
      );
    if (!isDenial(reply)) return reply;
    // A listing leaves out what a token may not see, so only a token that is no good is denied one.
    const probe = { path: LISTING, query: { prefix: PROBE, per_page: 1 } };
    if (request.path === LISTING || isDenial(await this.#send(probe, token, call)))
      throw new UnauthenticatedError(
        `${this.label} does not know the token, or it has expired. Check --token-file or NOMAD_TOKEN.`,
      );
    const advice = token ? "Check the token's policy." : 'Give a token with --token-file or NOMAD_TOKEN.';
    throw new DeniedError(`${this.label} denies permission. ${advice}`);
  }

  close(): void {
    this.#http.close();
  }

  #send({ path, query, json, ...sending }: NomadRequest, token: string | undefined, call: Call): Promise<Reply> {
    const { method = 'GET', repeatable = method === 'GET', longPoll } = sending;
    const { basicAuth, region } = this.#settings;
    const parameters = Object.entries({ ...query, namespace: this.namespace, region: region?.value }).flatMap(
      ([name, value]): [string, string][] => (value === undefined ? [] : [[name, String(value)]]),
    );
    const login = basicAuth && Buffer.from(basicAuth.includes(':') ? basicAuth : `${basicAuth}:`).toString('base64');
    const headers = {
      ...(token && { 'x-nomad-token': token }),
      ...(login && { authorization: `Basic ${login}` }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...(path === LISTING && { 'accept-encoding': 'gzip' }),
    };
    const body = json === undefined ? undefined : Buffer.from(JSON.stringify(json));
    const url = `/v1/${path}?${new URLSearchParams(parameters).toString()}`;
    return this.#http.send({ method, path: url, headers, body, repeatable, longPoll }, call);
  }
}
