import { concealing } from '../../base/conceal.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import type { Json } from '../../formats/secret.js';
import { RejectedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { VaultRequest } from './client.js';
import { DynamicSecret } from './dynamic-secret.js';
import type { Engine, Engines } from './engines.js';
import type { IssuedSecrets } from './issued.js';
import { askEngine, whileEngineChanges } from './kv-requests.js';
import { unlessImpossible } from './kv.js';
import { Pages } from './pages.js';
import { dig, digTexts, object, reasonOf } from './reply.js';
import type { Session } from './session.js';

/** A path as Vault's API has it, but the `data/` of KV version 2 may be left out. With `data` it is a write. */
export interface Question {
  readonly path: string;
  readonly query: Readonly<Record<string, string>>;
  readonly data?: Readonly<Record<string, string>>;
  /** A stored value went into the path, so no warning may show it. */
  readonly pathHoldsValue?: boolean;
}

export interface QueryAnswer {
  /** Vault's whole reply, or nothing if there is no such secret. */
  readonly body: Json | undefined;
  /** It was issued, and is kept alive and replaced in the background. Reading it again costs no request. */
  readonly isIssued: boolean;
  /** It ends when kvfs does. */
  readonly isLeased: boolean;
}

export interface Query {
  read(call: Call): Promise<QueryAnswer>;
  /** Stops keeping it alive. A lease is left to run out, since programs may still use it. */
  release(): void;
}

interface Parts {
  session: Session;
  engines: Engines;
  issued: IssuedSecrets;
  log: Log;
}

const ENDPOINT = /^(data|metadata|subkeys)\//;

/** Any path of Vault, with its whole reply, as templates need it. */
export class Queries {
  readonly #parts: Parts;
  readonly #pages = new Pages();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  secret({ path: given, query: parameters, data, pathHoldsValue }: Question): Query {
    const query = Object.keys(parameters).length > 0 ? parameters : undefined;
    const path = given.replace(/^\/+|\/+$/g, '');
    const { session, engines, issued } = this.#parts;
    const log = pathHoldsValue ? concealing(this.#parts.log, path) : this.#parts.log;
    let secret: DynamicSecret | undefined;
    const read = async (call: Call): Promise<QueryAnswer> => {
      const engine = secret ? undefined : await engines.of(path, call);
      const request: VaultRequest = { method: 'GET', path: at('data', engine, path), query };
      if (engine && !data) {
        const reply = await unlessImpossible(askEngine(this.#parts, engine, request, call));
        return { body: reply?.status === 200 ? reply.body : undefined, isIssued: false, isLeased: false };
      }
      const fields = data && object(data);
      const body = fields && engine?.version === 2 ? object({ data: fields }) : fields;
      secret ??= issued.add(
        new DynamicSecret(session, body ? { ...request, method: 'PUT', body } : request, undefined, log),
      );
      return { ...(await secret.readReply(call)), isIssued: true };
    };
    return {
      read: (call) => whileEngineChanges(() => read(call), call),
      release: () => secret && issued.release(secret),
    };
  }

  list(given: string, call: Call): Promise<string[]> {
    const { session, engines } = this.#parts;
    const dir = `${given.replace(/^\/+|\/+$/g, '')}/`;
    return whileEngineChanges(async () => {
      const engine = await engines.of(dir, call);
      const page = async (after?: string): Promise<string[]> => {
        const query = { list: 'true', ...(after !== undefined && { after }) };
        const request: VaultRequest = { method: 'GET', path: at('metadata', engine, dir), query };
        const reply = await (engine ? askEngine(this.#parts, engine, request, call) : session.request(request, call));
        const isEmpty = reply.status === 404 && reply.errors === '';
        if (!isEmpty && !Array.isArray(dig(reply.body, 'data', 'keys')))
          throw new RejectedError(`${session.label} does not list ${quote(dir)} (${reasonOf(reply)}).`);
        return digTexts(reply.body, 'data', 'keys');
      };
      return (await this.#pages.all(engine?.path ?? dir, page)).sort();
    }, call);
  }
}

function at(endpoint: 'data' | 'metadata', engine: Engine | undefined, path: string): string {
  const rest = path.slice(engine?.path.length);
  const isSpeltOut = endpoint === 'data' ? ENDPOINT.test(rest) : rest.startsWith('metadata/');
  return engine?.version === 2 && !isSpeltOut ? `${engine.path}${endpoint}/${rest}` : path;
}
