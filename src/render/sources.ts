import type { Queries } from '../backends/vault/queries.js';
import { KvfsError } from '../base/errors.js';
import type { KvStore } from '../store/store.js';
import type { Inputs, Place } from '../template/inputs.js';
import type { Outcome, Source } from './answers.js';
import { ConsulSource } from './consul-source.js';
import { VaultSource, type VaultSourceOptions } from './vault-source.js';

/** Opens a store when a template first needs it. */
export interface Stores {
  consul(datacenter: string | undefined): Promise<KvStore>;
  vault(): Promise<Queries>;
}

/** One answer that a render has used. */
export interface Use {
  readonly source: Source;
  readonly id: string;
  readonly holds: () => boolean;
}

const MOST_DATACENTERS = 16;

/** All the stores that templates have read from. */
export class Sources {
  /** Hears of each source as it is added. */
  onSource = (source: Source): void => void source;

  readonly #stores: Stores;
  readonly #options: VaultSourceOptions;
  readonly #consuls = new Map<string | undefined, Promise<ConsulSource>>();
  readonly #all = new Set<Source>();
  #vault: Promise<VaultSource> | undefined;

  constructor(stores: Stores, options: VaultSourceOptions) {
    this.#stores = stores;
    this.#options = options;
  }

  get all(): Source[] {
    return [...this.#all];
  }

  get consuls(): ConsulSource[] {
    return this.all.filter((source) => source instanceof ConsulSource);
  }

  get holdsLeases(): boolean {
    return this.all.some((source) => source instanceof VaultSource && source.holdsLeases);
  }

  /** The inputs for one render, which note what it uses. */
  record(): { inputs: Inputs; uses: Use[] } {
    const uses: Use[] = [];
    const seen = new Map<Source, Map<string, Promise<Outcome<unknown>>>>();
    const use = async <S extends Source, T>(
      opening: Promise<S>,
      ask: (source: S) => [string, Promise<Outcome<T>>],
    ): Promise<T> => {
      const source = await opening;
      const [id, latest] = ask(source);
      const own = seen.get(source) ?? new Map<string, Promise<Outcome<unknown>>>();
      const first = own.get(id) as Promise<Outcome<T>> | undefined;
      if (!first) seen.set(source, own.set(id, latest));
      const outcome = await (first ?? latest);
      if (!first) uses.push({ source, id, holds: () => source.answers.all.get(id) === outcome });
      if (outcome.error) throw outcome.error;
      return outcome.value;
    };
    const inputs: Inputs = {
      key: (place) => use(this.#consulAt(place), (source) => source.key(place.path)),
      tree: (place) => use(this.#consulAt(place), (source) => source.tree(place.path)),
      secret: async (request) => (await use(this.#openVault(), (source) => source.secret(request))).body,
      secrets: async (path) => (await use(this.#openVault(), (source) => source.secrets(path))).body as string[],
      env: (name) => process.env[name],
    };
    return { inputs, uses };
  }

  /** Checks keys that were read one by one against each other. A store that fails now is reported by its next refresh. */
  async confirm(): Promise<void> {
    await Promise.allSettled(
      this.consuls.filter(({ isUnconfirmed }) => isUnconfirmed).map((source) => source.refresh()),
    );
  }

  keepOnly(uses: readonly Use[]): void {
    for (const source of this.#all) {
      const ids = new Set(uses.filter((use) => use.source === source).map(({ id }) => id));
      source.answers.keepOnly((id) => ids.has(id));
      source.settled();
    }
  }

  #consulAt({ datacenter }: Place): Promise<ConsulSource> {
    if (!this.#consuls.has(datacenter) && this.#consuls.size >= MOST_DATACENTERS)
      throw new KvfsError(`templates may read from at most ${MOST_DATACENTERS} datacenters.`);
    const open = async (): Promise<ConsulSource> =>
      this.#add(new ConsulSource(await this.#stores.consul(datacenter), this.#options.timeout));
    const source = this.#consuls.get(datacenter) ?? open();
    this.#consuls.set(datacenter, source);
    return source;
  }

  #openVault(): Promise<VaultSource> {
    return (this.#vault ??= this.#stores.vault().then((vault) => this.#add(new VaultSource(vault, this.#options))));
  }

  #add<S extends Source>(source: S): S {
    this.#all.add(source);
    this.onSource(source);
    return source;
  }
}
