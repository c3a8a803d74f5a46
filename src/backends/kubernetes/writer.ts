import { quote } from '../../base/quote.js';
import { sameJson } from '../../formats/json.js';
import type { Secret } from '../../formats/secret.js';
import { ConflictError, DeniedError, LockedError, ReadOnlyError, UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { Change, Stored } from '../records/secrets.js';
import { isAllowed } from './access.js';
import type { KubeClient, KubeRequest } from './client.js';
import { errorFor } from './errors.js';
import { readObject } from './listing.js';
import type { Namespaces } from './namespaces.js';
import { assertFits, isKubeObject, withFields, type KubeObject } from './objects.js';
import { newObject } from './origin.js';
import { isObject, titleOf, urlOf, writablePlace, type ObjectPlace } from './paths.js';
import type { Reader } from './reader.js';
import { isMissing, parseJson, statusOf } from './status.js';

/** Changes the keys of objects, and nothing else in them. */
export class Writer {
  readonly #client: KubeClient;
  readonly #namespaces: Namespaces;
  readonly #reader: Reader;

  constructor(client: KubeClient, namespaces: Namespaces, reader: Reader) {
    this.#client = client;
    this.#namespaces = namespaces;
    this.#reader = reader;
  }

  checkName(path: string, field?: string): ObjectPlace {
    return writablePlace(this.#reader.placeOf(path), path, field);
  }

  validate(path: string, fields: Secret): void {
    for (const field of fields.keys()) this.checkName(path, field);
    assertFits(this.checkName(path), fields);
  }

  async modify(path: string, { edit, origin }: Change, call: Call): Promise<Stored | undefined> {
    const found = this.#reader.placeOf(path);
    if (!isObject(found) && edit(undefined) === undefined) return undefined;
    const place = writablePlace(found, path);
    const object = await readObject(this.#client, place, call);
    const current = object && this.#reader.toStored(place, object);
    const fields = edit(current);
    if (sameJson(fields, current?.data)) return current;
    if (!fields) return this.#delete(place, object as KubeObject, call);

    // The object goes back whole. The server takes its resourceVersion and its uid as conditions.
    const json = withFields(place.kind, object ?? newObject(place, origin), fields);
    const request: KubeRequest = object
      ? { method: 'PUT', path: urlOf(place), json }
      : { method: 'POST', path: urlOf({ ...place, name: undefined }), json };
    const written = await this.#send(request, place, call);
    if (!isKubeObject(written) || written.metadata.name !== place.name) throw this.#unproven();
    return this.#reader.toStored(place, written);
  }

  async checkWrite(path: string, call: Call): Promise<void> {
    const place = this.checkName(path);
    const [object, mayUpdate] = await Promise.all([
      readObject(this.#client, place, call),
      isAllowed(this.#client, 'update', place, call),
    ]);
    // A key that is there says so itself. A new one has only this.
    if (object?.immutable && this.#reader.showsFields) throw new ReadOnlyError(`${titleOf(place)} is immutable`);
    const [allowed] = object
      ? [mayUpdate]
      : await Promise.all([
          isAllowed(this.#client, 'create', place, call),
          this.#namespaces.assertExists(place.namespace, call),
        ]);
    if (!(allowed ?? !call.certain))
      throw new DeniedError(`the user may not ${object ? 'update' : 'create'} ${titleOf(place)}. Check its roles.`);
  }

  async #delete(place: ObjectPlace, { metadata }: KubeObject, call: Call): Promise<undefined> {
    const { uid, resourceVersion, finalizers: [finalizer] = [] } = metadata;
    // The server would report success, keep the object, and mark it in a way that cannot be undone.
    if (finalizer !== undefined)
      throw new LockedError(`${titleOf(place)} has the finalizer ${quote(finalizer)}. Delete it with kubectl`);
    const json = { preconditions: { uid, resourceVersion } };
    const answer = (await this.#send({ method: 'DELETE', path: urlOf(place), json }, place, call)) as
      { status?: unknown } | undefined;
    if (answer?.status !== 'Success' && !isKubeObject(answer)) throw this.#unproven();
  }

  async #send(request: KubeRequest, place: ObjectPlace, call: Call): Promise<unknown> {
    const reply = await this.#client.request(request, call);
    if (reply.status < 300) return parseJson(reply.body);
    if ((reply.status === 409 && statusOf(reply)) || isMissing(reply, place)) throw new ConflictError();
    throw errorFor(reply, this.#client.label, place);
  }

  #unproven(): Error {
    return new UncertainError(`${this.#client.label} answers a write without saying whether it was stored`);
  }
}
