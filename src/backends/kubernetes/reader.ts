import { DeniedError, orDenial } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { inParallel } from '../records/reading.js';
import type { RecordOptions } from '../records/store.js';
import type { SecretListing, Stored } from '../records/secrets.js';
import { grantsIn } from './access.js';
import type { KubeClient } from './client.js';
import { listObjects, peek, readObject } from './listing.js';
import type { Namespaces } from './namespaces.js';
import { storedOf, type KubeObject } from './objects.js';
import { originOf } from './origin.js';
import { impossible, isObject, KINDS, parsePath, pathOf, type Kind, type ObjectPlace, type Place } from './paths.js';

/** Reads the tree of namespaces, kinds and objects, as far as the user's roles show it. */
export class Reader {
  readonly #client: KubeClient;
  readonly #namespaces: Namespaces;
  readonly #options: RecordOptions;

  constructor(client: KubeClient, namespaces: Namespaces, options: RecordOptions) {
    this.#client = client;
    this.#namespaces = namespaces;
    this.#options = options;
  }

  get showsFields(): boolean {
    return this.#options.format === 'fields';
  }

  placeOf(path: string): Place | string {
    return parsePath(path, this.#namespaces.only);
  }

  placeOfDir(dir: string): Place | string {
    return this.placeOf(dir === '/' ? dir : dir.slice(0, -1));
  }

  toStored(place: ObjectPlace, object: KubeObject): Stored {
    // A key that moves to another object leaves its own behind, with all its metadata.
    const origin = this.showsFields ? undefined : originOf(place, object);
    return { ...storedOf(place.kind, object), origin };
  }

  async read(path: string, call: Call): Promise<Stored | undefined> {
    const place = this.placeOf(path);
    if (!isObject(place) || call.selection?.has(path) === false) return undefined;
    const object = await readObject(this.#client, place, call);
    return object && this.toStored(place, object);
  }

  async list(dir: string, call: Call): Promise<SecretListing> {
    const directories = (names: readonly string[]): SecretListing => ({
      names: names.map((name) => `${name}/`),
      read: new Map(),
    });
    const place = this.placeOfDir(dir);
    if (typeof place === 'string' || isObject(place)) return directories([]);
    const { namespace, kind } = place;
    if (namespace === undefined) return directories(await this.#namespaces.list(call));
    if (kind === undefined) return directories((await this.#isDirectory(namespace, KINDS, call)) ? KINDS : []);

    const form = call.selection || this.#options.lazySize ? 'names' : 'objects';
    const objects = await orDenial(listObjects(this.#client, { namespace, kind }, form, call));
    if (objects instanceof DeniedError) return this.#listGranted(namespace, kind, objects, call);
    const read = (form === 'objects' ? objects : []).map((object): [string, Stored] => {
      const { name } = object.metadata;
      return [name, this.toStored({ namespace, kind, name }, object)];
    });
    return { names: objects.map(({ metadata }) => metadata.name), read: new Map(read) };
  }

  /** A namespace has both its directories even while they are empty, so that objects can be made in them. */
  async hasChildren(dir: string, call: Call): Promise<boolean> {
    const place = this.placeOfDir(dir);
    if (typeof place === 'string' || isObject(place)) return false;
    if (place.namespace === undefined) return (await this.#namespaces.list(call)).length > 0;
    return this.#isDirectory(place.namespace, place.kind ? [place.kind] : KINDS, call);
  }

  async check(dir: string, call: Call): Promise<void> {
    const place = this.placeOfDir(dir);
    if (typeof place === 'string') throw impossible(dir.slice(0, -1), place);
    const namespace = place.namespace ?? this.#namespaces.only;
    if (namespace === undefined) {
      const [first, ...others] = await this.#namespaces.list(call);
      if (first !== undefined && others.length === 0) await this.#assertReach(first, KINDS, call);
      return;
    }
    const reach = isObject(place)
      ? this.#assertReadable(place, call)
      : this.#assertReach(namespace, place.kind ? [place.kind] : KINDS, call);
    await Promise.all([this.#namespaces.assertExists(namespace, call), reach]);
  }

  async #assertReadable(place: ObjectPlace, call: Call): Promise<void> {
    if ((await orDenial(peek(this.#client, place, call))) instanceof DeniedError) await this.read(pathOf(place), call);
  }

  /** A role with `resourceNames` allows no listing, but the server tells the user those names. */
  async #listGranted(namespace: string, kind: Kind, denial: DeniedError, call: Call): Promise<SecretListing> {
    const { names } = await grantsIn(this.#client, namespace, kind, call);
    if (names.length === 0) throw denial;
    const found = await inParallel(names, async (name): Promise<[string, Stored][]> => {
      const stored = await this.read(pathOf({ namespace, kind, name }), call);
      return stored ? [[name, stored]] : [];
    });
    const read = new Map(found.flat());
    return { names: [...read.keys()], read };
  }

  async #isDirectory(namespace: string, kinds: readonly Kind[], call: Call): Promise<boolean> {
    const exists = await this.#namespaces.exists(namespace, call);
    if (exists === undefined) await this.#assertReach(namespace, kinds, call);
    return exists ?? true;
  }

  /** Throws unless some object of these kinds may be readable. */
  async #assertReach(namespace: string, kinds: readonly Kind[], call: Call): Promise<void> {
    const answers = await Promise.all(kinds.map((kind) => orDenial(peek(this.#client, { namespace, kind }, call))));
    if (!answers.every((answer) => answer instanceof DeniedError)) return;
    const grants = await Promise.all(kinds.map((kind) => grantsIn(this.#client, namespace, kind, call)));
    if (!grants.some(({ names, coversAll }) => coversAll || names.length > 0)) throw answers.at(-1) as DeniedError;
  }
}
