import { quote } from '../../base/quote.js';
import { stringifyJson } from '../../formats/json.js';
import { JsonNumber, type Json, type Secret } from '../../formats/secret.js';
import {
  DeniedError,
  InvalidValueError,
  orDenial,
  RejectedError,
  UnavailableError,
  UncertainError,
} from '../../store/errors.js';
import { nameIn } from '../../store/keys.js';
import { retry } from '../../store/retry.js';
import type { Call } from '../../store/store.js';
import { versionOfContent, type Stored } from '../records/secrets.js';
import type { Engine, Engines } from './engines.js';
import { askEngine, ImpossibleName, type KvRequest } from './kv-requests.js';
import { originOf } from './origin.js';
import type { Mark, OwnWrites } from './own-writes.js';
import type { Pages } from './pages.js';
import { dig, digNumber, digText, digTexts, object, type VaultReply } from './reply.js';
import type { Session } from './session.js';

/** What a read found. A deleted secret has no data, but its mark still has the version that a write must name. */
export interface Reading {
  stored: Stored | undefined;
  mark: Mark;
}

/** What all engines of one store share. */
export interface KvContext {
  readonly session: Session;
  readonly engines: Engines;
  readonly ownWrites: OwnWrites;
  readonly pages: Pages;
}

class Behind extends UnavailableError {}

/** The requests for one KV engine. It hides how versions 1 and 2 differ. Paths include the engine's own. */
export class KvEngine {
  readonly #context: KvContext;
  readonly #engine: Engine;

  constructor(context: KvContext, engine: Engine) {
    this.#context = context;
    this.#engine = engine;
  }

  get isVersioned(): boolean {
    return this.#engine.version === 2;
  }

  /** Whether `path` can name a secret here. The engine's own path cannot. */
  holds(path: string): boolean {
    return path.length > this.#engine.path.length && !path.endsWith('/');
  }

  read(path: string, call: Call): Promise<Reading> {
    return this.#notBehind(path, () => this.#read(path, undefined, call), call);
  }

  async readVersion(path: string, version: string, call: Call): Promise<Reading> {
    // A standby may lack the version that kvfs has just written.
    if (this.#context.ownWrites.isDoubtful(path, { number: 0, id: undefined })) await this.read(path, call);
    return this.#read(path, { version }, call);
  }

  /** Says whether a listed secret is not deleted, without reading it. */
  async isLive(path: string, call: Call): Promise<boolean> {
    const look = async (): Promise<{ mark: Mark }> => {
      const metadata = await this.readMetadata(path, call);
      const number = digNumber(metadata, 'current_version');
      const latest = dig(metadata, 'versions', String(number));
      const deletedAt = digText(latest, 'deletion_time');
      const isGone = !latest || dig(latest, 'destroyed') === true || Date.parse(deletedAt ?? '') <= Date.now();
      return { mark: { ...markOf(latest, undefined), number, id: isGone ? undefined : String(number) } };
    };
    return (await this.#notBehind(path, look, call)).mark.id !== undefined;
  }

  async readMetadata(path: string, call: Call): Promise<Json | undefined> {
    const reply = await this.#ask({ method: 'GET', path: this.#at('metadata', path) }, call);
    if (reply.status !== 404 && !dig(reply.body, 'data', 'current_version')) throw this.#unclear('metadata', path);
    return dig(reply.body, 'data');
  }

  async writeMetadata(path: string, settings: Secret, call: Call): Promise<void> {
    await this.#ask({ method: 'POST', path: this.#at('metadata', path), body: settings, secret: settings }, call);
  }

  /** In version 2, deleted secrets are listed too. */
  async list(dir: string, call: Call): Promise<string[]> {
    const page = async (after?: string): Promise<string[]> => {
      const query = { list: 'true', ...(after !== undefined && { after }) };
      const { status, body } = await this.#ask({ method: 'GET', path: this.#at('metadata', dir), query }, call);
      if (status !== 404 && !Array.isArray(dig(body, 'data', 'keys'))) throw this.#unclear('listing', dir);
      return digTexts(body, 'data', 'keys');
    };
    const names = new Set(await unlessImpossible(this.#context.pages.all(this.#engine.path, page)));
    for (const { path, isLive } of this.#context.ownWrites.below(dir)) {
      const name = nameIn(dir, path);
      if (isLive) names.add(name);
      else if (!this.isVersioned && dir + name === path && names.has(name) && !(await this.read(path, call)).stored)
        names.delete(name);
    }
    return [...names];
  }

  async write(path: string, data: Secret, { mark, stored }: Reading, call: Call): Promise<Stored> {
    if (!this.isVersioned && data.size === 0)
      throw new InvalidValueError('KV version 1 cannot store a secret without fields');
    const body = this.isVersioned ? object({ data, options: object({ cas: numberOf(mark) }) }) : data;
    const reply = await this.#ask(
      { method: 'POST', path: this.#at('data', path), body, secret: data, once: true },
      call,
    );
    const metadata = this.isVersioned ? dig(reply.body, 'data') : undefined;
    if (this.isVersioned ? digNumber(metadata, 'version') === 0 : reply.status !== 204)
      throw new UncertainError(`${this.#context.session.label} does not confirm the write to ${quote(path)}`);
    const written = this.#stored(path, data, metadata);
    this.#context.ownWrites.note(path, mark, markOf(metadata, written));
    return { ...written, attributes: { ...stored?.attributes, ...written.attributes } };
  }

  async delete(path: string, { mark }: Reading, call: Call): Promise<void> {
    // Naming the version spares one that another client has just written, but needs a permission of its own.
    const exact: KvRequest = {
      method: 'POST',
      path: this.#at('delete', path),
      body: object({ versions: [numberOf(mark)] }),
    };
    let reply = this.isVersioned ? await orDenial(this.#ask(exact, call)) : undefined;
    if (!reply || reply instanceof DeniedError)
      reply = await this.#ask({ method: 'DELETE', path: this.#at('data', path), once: true }, call);
    if (reply.status !== 204)
      throw new UncertainError(`${this.#context.session.label} does not confirm the deletion of ${quote(path)}`);
    this.#context.ownWrites.note(path, mark, { ...mark, id: undefined });
  }

  async checkWrite(path: string, call: Call): Promise<void> {
    const { session } = this.#context;
    // Whether the storage takes two dots in a name depends on the server, and only a read is told why not.
    if (!this.isVersioned && path.includes('..')) await orDenial(this.read(path, call));
    const target = this.#at('data', path);
    const reply = await orDenial(
      session.request({ method: 'POST', path: 'sys/capabilities-self', body: object({ paths: [target] }) }, call),
    );
    // A token without the default policy may not ask. Its write is then simply tried.
    const granted = reply instanceof DeniedError ? undefined : dig(reply.body, 'data', target);
    const allows = (name: Json): boolean => name === 'root' || name === 'create' || name === 'update';
    if (Array.isArray(granted) ? !granted.some(allows) : call.certain)
      throw new DeniedError(`${session.label} denies permission to write ${quote(target)}. Check the token's policy.`);
  }

  async #read(path: string, query: KvRequest['query'], call: Call): Promise<Reading> {
    const { status, body } = await this.#ask({ method: 'GET', path: this.#at('data', path), query }, call);
    const metadata = this.isVersioned ? dig(body, 'data', 'metadata') : undefined;
    const data = this.isVersioned ? dig(body, 'data', 'data') : dig(body, 'data');
    const stored = data instanceof Map ? this.#stored(path, data, metadata) : undefined;
    if (!stored && status !== 404) throw this.#unclear('secret', path);
    return { stored, mark: markOf(metadata, stored) };
  }

  #notBehind<T extends { mark: Mark }>(path: string, read: () => Promise<T>, call: Call): Promise<T> {
    const { ownWrites, session } = this.#context;
    const attempt = async (number: number): Promise<T> => {
      const found = await read();
      if (ownWrites.isBehind(path, found.mark)) {
        throw new Behind(
          `${session.label} still shows ${quote(path)} as it was before kvfs changed it. Check how far its standbys lag.`,
        );
      }
      if (number > 1) ownWrites.caughtUp(path, found.mark);
      return found;
    };
    return retry(attempt, { first: 10, longest: 200, when: (error) => error instanceof Behind }, call);
  }

  #ask(request: KvRequest, call: Call): Promise<VaultReply> {
    return askEngine(this.#context, this.#engine, request, call);
  }

  #at(endpoint: 'data' | 'metadata' | 'delete', path: string): string {
    const { path: mount } = this.#engine;
    return this.isVersioned ? `${mount}${endpoint}/${path.slice(mount.length)}` : path;
  }

  #unclear(what: string, path: string): Error {
    const { label } = this.#context.session;
    return new RejectedError(`${label} answers for ${quote(path)} with neither a ${what} nor "not found".`);
  }

  #stored(path: string, data: Secret, metadata: Json | undefined): Stored {
    if (!this.isVersioned) return { data, version: versionOfContent(stringifyJson(data)) };
    const [version = '', created = '', deletion] = ['version', 'created_time', 'deletion_time'].map((name) =>
      digText(metadata, name),
    );
    const custom = dig(metadata, 'custom_metadata');
    const labels = [...(custom instanceof Map ? custom.keys() : [])];
    return {
      data,
      // Numbers start again at 1 once a secret's metadata has been deleted.
      version: `${version} ${created}`,
      origin: originOf({ path, expires: Boolean(deletion), isLabelled: labels.length > 0 }),
      modifiedAt: Date.parse(created) || undefined,
      expiresAt: deletion ? Date.parse(deletion) : undefined,
      attributes: {
        version,
        created_time: created,
        ...(deletion && { deletion_time: deletion }),
        ...Object.fromEntries(labels.map((name) => [`custom.${name}`, digText(custom, name) ?? ''])),
      },
    };
  }
}

/** To a reader, a name that Vault cannot store is one that it does not have. */
export async function unlessImpossible<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ImpossibleName) return undefined;
    throw error;
  }
}

function markOf(metadata: Json | undefined, stored: Stored | undefined): Mark {
  const createdAt = Date.parse(digText(metadata, 'created_time') ?? '');
  return { number: digNumber(metadata, 'version'), createdAt, id: stored?.version };
}

function numberOf({ number }: Mark): JsonNumber {
  return new JsonNumber(String(number));
}
