import { closest } from '../../base/closest.js';
import { DeniedError, orDenial } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { KubeClient } from './client.js';
import { noNamespace } from './errors.js';
import { listObjects, readObject } from './listing.js';
import type { KubernetesSettings } from './settings.js';

/** The top of the tree. kvfs only ever reads namespaces. */
export class Namespaces {
  /** The one that `--namespace` leaves. */
  readonly only: string | undefined;
  readonly #client: KubeClient;
  #fallback: string | undefined;

  constructor(client: KubeClient, { namespace, homeNamespace }: KubernetesSettings) {
    this.#client = client;
    this.only = namespace?.value;
    this.#fallback = homeNamespace;
  }

  /** Whoever may not list namespaces gets that of the context or the pod. */
  async list(call: Call): Promise<string[]> {
    if (this.only !== undefined) return (await this.exists(this.only, call)) === false ? [] : [this.only];
    const all = await orDenial(this.all(call));
    if (!(all instanceof DeniedError)) return all;
    if (this.#fallback !== undefined) return [this.#fallback];
    throw new DeniedError(`${all.message} For a role in one namespace, give --namespace or --prefix.`);
  }

  async all(call: Call): Promise<string[]> {
    const objects = await listObjects(this.#client, { kind: 'namespaces' }, 'names', call);
    // From now on a denial is a loss of rights, which must not look as if the other namespaces were gone.
    this.#fallback = undefined;
    return objects.map(({ metadata }) => metadata.name);
  }

  /** Gives nothing if the user may not know. */
  async exists(name: string, call: Call): Promise<boolean | undefined> {
    const object = await orDenial(readObject(this.#client, { kind: 'namespaces', name }, call));
    return object instanceof DeniedError ? undefined : object !== undefined;
  }

  async assertExists(name: string, call: Call): Promise<void> {
    if ((await this.exists(name, call)) !== false) return;
    throw noNamespace(this.#client.label, name, closest(name, await this.all(call).catch(() => [])));
  }
}
