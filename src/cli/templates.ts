import type { ConsulOptions } from '../backends/consul/settings.js';
import { BACKENDS } from '../backends/registry.js';
import type { VaultOptions } from '../backends/vault/settings.js';
import type { VaultStore } from '../backends/vault/store.js';
import { expandHome } from '../base/accounts.js';
import { UsageError } from '../base/errors.js';
import { flagOf } from '../base/option.js';
import type { Target } from '../render/renderer.js';
import { Rendering } from '../render/rendering.js';
import { loadTargets } from '../render/targets.js';
import type { KvStore } from '../store/store.js';
import { usingBackend, type Runtime } from './runtime.js';
import { storeGroups } from './store-options.js';

type StoreName = 'consul' | 'vault';

const FOR_BOTH_STORES = ['backend', 'prefix', 'timeout'];

type Use<T> = (shown: KvStore | undefined, rendering: Rendering) => Promise<T>;

export interface Templates {
  /** What decides the files that the templates give, besides the settings of `--backend`. */
  describe(): Promise<object>;
  /** Opens the stores that the templates use, and with `--prefix` the one to show, for as long as `use` runs. */
  using<T>(use: Use<T>): Promise<T>;
}

/** Reads and checks the files of `--template`. It contacts no store. */
export async function loadTemplates(runtime: Runtime, sources: Record<string, string>): Promise<Templates> {
  const targets = await loadTargets(runtime.template ?? [], (path) => expandHome(path, process.env));
  if (runtime.prefix === undefined) refuseIdleOptions(targets, runtime, sources);
  return { describe: () => describeTemplates(targets, runtime), using: (use) => usingTemplates(targets, runtime, use) };
}

function refuseIdleOptions(
  targets: readonly Target[],
  { backend, log }: Runtime,
  sources: Record<string, string>,
): void {
  const unshown = ['dynamic', 'include', 'exclude'].find((name) => name in sources);
  if (unshown)
    throw new UsageError(
      `with --template and no --prefix only rendered files show, so ${sources[unshown]} has no effect.`,
    );
  const used = usedBy(targets);
  if (used.length > 0 && backend !== 'consul' && backend !== 'vault')
    throw new UsageError(
      `templates read only Consul and Vault, so without --prefix the backend ${backend} has no effect. Use --backend ${used[0]}.`,
    );
  const ignored = Object.values(storeGroups('key'))
    .flatMap(Object.keys)
    .find((name) => name in sources && !FOR_BOTH_STORES.includes(name));
  if (ignored && used.length > 0 && !used.some((name) => name === backend)) {
    const slip = `--${flagOf(ignored)} applies to --backend ${backend}, which no template reads.`;
    if (!('backend' in sources)) throw new UsageError(`${slip} Add --backend ${used[0]}.`);
    log.warn(slip);
  }
}

async function describeTemplates(targets: readonly Target[], runtime: Runtime): Promise<object> {
  const describe = async (name: StoreName): Promise<string> =>
    (await BACKENDS[name].describe(optionsFor(name, runtime))).label;
  return {
    files: targets.map(({ name, digest }) => [name, digest]),
    stores: await Promise.all(usedBy(targets).map(describe)),
  };
}

function usingTemplates<T>(targets: readonly Target[], runtime: Runtime, use: Use<T>): Promise<T> {
  const { backend, prefix, timeout, cacheTtl, log } = runtime;
  const others = new Map<string, Promise<KvStore>>();
  const open = (name: StoreName, more: ConsulOptions = {}): Promise<KvStore> => {
    const id = JSON.stringify([name, more]);
    const store = others.get(id) ?? BACKENDS[name].open({ ...optionsFor(name, runtime), ...more });
    others.set(id, store);
    return store;
  };

  async function render(main: KvStore | undefined): Promise<T> {
    const storeOf = async (name: StoreName): Promise<KvStore> => (name === backend && main) || open(name);
    const rendering = new Rendering(
      targets,
      {
        consul: (datacenter) => (datacenter === undefined ? storeOf('consul') : open('consul', { datacenter })),
        vault: async () => ((await storeOf('vault')) as VaultStore).queries,
      },
      { timeout, interval: cacheTtl, log },
    );
    try {
      for (const name of usedBy(targets)) await storeOf(name);
      return await use(prefix === undefined ? undefined : main, rendering);
    } finally {
      rendering.close();
      await Promise.allSettled([...others.values()].map(async (store) => (await store).close?.()));
    }
  }

  const needsMain = prefix !== undefined || usedBy(targets).some((name) => name === backend);
  return needsMain ? usingBackend(runtime, render) : render(undefined);
}

function usedBy(targets: readonly Target[]): StoreName[] {
  return (['consul', 'vault'] as const).filter((name) => targets.some(({ template }) => template.uses[name]));
}

/** Flags apply to `--backend`. The other store is set up by its own variables. */
function optionsFor(name: StoreName, runtime: Runtime): ConsulOptions & VaultOptions {
  const { backend, log, counters, timeout, expiries, once } = runtime;
  return name === backend
    ? runtime
    : { log, counters, timeout, expiries, keepLeases: () => once === true && counters.syncs > 0 };
}
