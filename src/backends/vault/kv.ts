import { quote } from '../../base/quote.js';
import { stringifyJson } from '../../formats/json.js';
import { JsonNumber, type Json, type Secret } from '../../formats/secret.js';
import { ConflictError, DeniedError, InvalidValueError, orDenial, RejectedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { dig, digText, object, type VaultReply, type VaultRequest } from './client.js';
import type { Engine } from './engines.js';
import { versionOfContent, type Stored } from './secrets.js';
import type { Session } from './session.js';

/** What a read found. A deleted secret has no data, but still the version that a write must name. */
export interface Reading {
  stored: Stored | undefined;
  cas: string;
}

/** The requests for one KV engine. It hides how versions 1 and 2 differ. Paths include the engine's own. */
export class KvEngine {
  readonly #session: Session;
  readonly #engine: Engine;

  constructor(session: Session, engine: Engine) {
    this.#session = session;
    this.#engine = engine;
  }

  get isVersioned(): boolean {
    return this.#engine.version === 2;
  }

  /** Whether `path` can name a secret here. The engine's own path cannot. */
  holds(path: string): boolean {
    return path.length > this.#engine.path.length && !path.endsWith('/');
  }

  async read(path: string, call: Call, version?: string): Promise<Reading> {
    const { body } = await this.#send(
      { method: 'GET', path: this.#at('data', path), query: version ? { version } : undefined },
      call,
    );
    const metadata = this.isVersioned ? dig(body, 'data', 'metadata') : undefined;
    const data = this.isVersioned ? dig(body, 'data', 'data') : dig(body, 'data');
    return {
      stored: data instanceof Map ? this.#stored(data, metadata) : undefined,
      cas: digText(metadata, 'version') ?? '0',
    };
  }

  /** Says whether a listed secret is not deleted, without reading it. */
  async isLive(path: string, call: Call): Promise<boolean> {
    const { body } = await this.#send({ method: 'GET', path: this.#at('metadata', path) }, call);
    const latest = dig(body, 'data', 'versions', digText(body, 'data', 'current_version') ?? '');
    const deletedAt = digText(latest, 'deletion_time');
    return (
      latest !== undefined && dig(latest, 'destroyed') !== true && (!deletedAt || Date.parse(deletedAt) > Date.now())
    );
  }

  /** Deleted secrets are listed too. */
  async list(dir: string, call: Call): Promise<string[]> {
    const { body } = await this.#send(
      { method: 'GET', path: this.#at('metadata', dir), query: { list: 'true' } },
      call,
    );
    const keys = dig(body, 'data', 'keys');
    return Array.isArray(keys) ? keys.filter((key) => typeof key === 'string') : [];
  }

  async write(path: string, data: Secret, { cas, stored }: Reading, call: Call): Promise<Stored> {
    if (!this.isVersioned && data.size === 0)
      throw new InvalidValueError('KV version 1 cannot store a secret without fields');
    const body = this.isVersioned ? object({ data, options: object({ cas: new JsonNumber(cas) }) }) : data;
    const reply = await this.#send({ method: 'POST', path: this.#at('data', path), body, once: true }, call);
    const written = this.#stored(data, dig(reply.body, 'data'));
    return { ...written, attributes: { ...stored?.attributes, ...written.attributes } };
  }

  async delete(path: string, { cas }: Reading, call: Call): Promise<void> {
    // Naming the version spares one that another client has just written, but needs a permission of its own.
    const exact: VaultRequest = {
      method: 'POST',
      path: this.#at('delete', path),
      body: object({ versions: [new JsonNumber(cas)] }),
    };
    if (this.isVersioned && !((await orDenial(this.#send(exact, call))) instanceof DeniedError)) return;
    await this.#send({ method: 'DELETE', path: this.#at('data', path), once: true }, call);
  }

  async checkWrite(path: string, call: Call): Promise<void> {
    const target = this.#at('data', path);
    const reply = await orDenial(
      this.#session.request({ method: 'POST', path: 'sys/capabilities-self', body: object({ paths: [target] }) }, call),
    );
    // A token without the default policy may not ask. Its write is then simply tried.
    const granted = reply instanceof DeniedError ? undefined : dig(reply.body, 'data', target);
    const allows = (name: Json): boolean => name === 'root' || name === 'create' || name === 'update';
    if (Array.isArray(granted) ? !granted.some(allows) : call.certain) {
      throw new DeniedError(
        `${this.#session.label} denies permission to write ${quote(target)}. Check the token's policy.`,
      );
    }
  }

  #at(endpoint: 'data' | 'metadata' | 'delete', path: string): string {
    const { path: mount } = this.#engine;
    return this.isVersioned ? `${mount}${endpoint}/${path.slice(mount.length)}` : path;
  }

  #stored(data: Secret, metadata: Json | undefined): Stored {
    if (!this.isVersioned) return { data, version: versionOfContent(stringifyJson(data)) };
    const [version = '', created = '', deletion] = ['version', 'created_time', 'deletion_time'].map((name) =>
      digText(metadata, name),
    );
    const custom = dig(metadata, 'custom_metadata');
    return {
      data,
      // Numbers start again at 1 once a secret's metadata has been deleted.
      version: `${version} ${created}`,
      modifiedAt: Date.parse(created) || undefined,
      expiresAt: deletion ? Date.parse(deletion) : undefined,
      attributes: {
        version,
        created_time: created,
        ...(deletion && { deletion_time: deletion }),
        ...Object.fromEntries(
          [...(custom instanceof Map ? custom.keys() : [])].map((name) => [
            `custom.${name}`,
            digText(custom, name) ?? '',
          ]),
        ),
      },
    };
  }

  async #send(request: VaultRequest, call: Call): Promise<VaultReply> {
    const reply = await this.#session.request(request, call);
    // A 404 with an error in it is about the engine, and not about the secret.
    if (reply.status < 300 || (reply.status === 404 && reply.errors === '' && request.method === 'GET')) return reply;
    if (reply.errors.includes('check-and-set parameter did not match')) throw new ConflictError();
    const cause =
      reply.status === 404
        ? `has no KV engine at ${quote(this.#engine.path)} any more`
        : `rejects the request (${reply.status})`;
    throw new RejectedError(`${this.#session.label} ${cause}. Its audit log has the details.`);
  }
}
