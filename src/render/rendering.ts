import { setTimeout as sleep } from 'node:timers/promises';
import { describeError } from '../base/errors.js';
import { StoreError } from '../store/errors.js';
import { jittered } from '../store/feed/budget.js';
import type { Entry } from '../store/store.js';
import type { Source } from './answers.js';
import { ConsulSource } from './consul-source.js';
import { Renderer, type Target } from './renderer.js';
import { Sources, type Stores } from './sources.js';
import type { VaultSourceOptions } from './vault-source.js';

export interface Listener {
  /** Gets the names of the files that changed. If it throws, they are offered again. */
  changed(names: string[], isFromConsul: boolean): Promise<void> | void;
  /** Hears that the files are known to be current, as far as their templates render. */
  confirmed?(): void;
  failed?(error: unknown): void;
  /** Hears that a template has begun to fail, or fails in another way. */
  broke?(): void;
}

/** In ms. It doubles. */
const AFTER_FAILURE = { first: 500, longest: 4000 };

/** Keeps the files of some templates up to date. */
export class Rendering {
  readonly targets: readonly Target[];
  readonly #sources: Sources;
  readonly #renderer: Renderer;
  readonly #options: VaultSourceOptions;
  readonly #stopping = new AbortController();
  readonly #failures = new Map<Source, unknown>();
  /** The files that have changed since the listener last took them. */
  readonly #unannounced = new Set<string>();
  #causes = new Map<string, string>();
  #listener: Listener | undefined;

  constructor(targets: readonly Target[], stores: Stores, options: VaultSourceOptions) {
    this.targets = targets;
    this.#options = options;
    this.#sources = new Sources(stores, options);
    this.#renderer = new Renderer(targets, this.#sources, options.log);
  }

  get files(): ReadonlyMap<string, Entry> {
    return this.#renderer.files;
  }

  /** The files whose templates cannot be rendered now. */
  get failing(): string[] {
    return [...this.#renderer.errors.keys()];
  }

  /** Why a whole store gives no answers. */
  get failure(): unknown {
    return [...this.#failures.values()][0];
  }

  get holdsLeases(): boolean {
    return this.#sources.holdsLeases;
  }

  /** Renders every template, or throws why one cannot be. A store's error comes before a template's own. */
  async start(): Promise<void> {
    await Promise.all(this.#sources.all.map((source) => source.refresh()));
    await this.#renderer.update();
    const errors = [...this.#renderer.errors.values()];
    const error = errors.find((one) => one instanceof StoreError) ?? errors[0];
    if (error) throw error;
  }

  /** From now on the stores are followed. A later call only replaces the listener. */
  follow(listener: Listener): void {
    const isFollowing = this.#listener !== undefined;
    this.#listener = listener;
    if (isFollowing) return;
    this.#report();
    this.#sources.onSource = (source) => void this.#keepFresh(source);
    this.#sources.all.forEach(this.#sources.onSource);
  }

  /** Takes in what Consul has now, ahead of the watch. The caller shows `files` afterwards. */
  async catchUp(): Promise<void> {
    const reachable = this.#sources.consuls.filter((source) => !this.#failures.has(source));
    await Promise.all(reachable.map((source) => source.refresh().catch(() => {})));
    await this.#renderer.update();
    this.#report();
  }

  close(): void {
    this.#stopping.abort();
    for (const source of this.#sources.all) source.close();
  }

  async #keepFresh(source: Source): Promise<void> {
    const { signal } = this.#stopping;
    const { log } = this.#options;
    for (let failures = 0; ;) {
      const pause = jittered(Math.min(AFTER_FAILURE.longest, AFTER_FAILURE.first * 2 ** failures));
      await (failures > 0 ? sleep(pause, undefined, { signal }).catch(() => {}) : source.due(signal));
      if (signal.aborted) return;
      try {
        await source.refresh();
        await this.#announce(source);
        if (this.#failures.delete(source)) log.info('templates are up to date again');
        if (this.#failures.size === 0) this.#listener?.confirmed?.();
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        if (failures++ === 0)
          log.warn('cannot update templates, and will keep trying', { cause: describeError(error) });
        this.#failures.set(source, error);
        this.#listener?.failed?.(error);
      }
    }
  }

  async #announce(source: Source): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    for (const name of await this.#renderer.update()) this.#unannounced.add(name);
    this.#report();
    const names = [...this.#unannounced];
    this.#unannounced.clear();
    try {
      if (names.length > 0) await this.#listener?.changed(names, source instanceof ConsulSource);
    } catch (error) {
      for (const name of names) this.#unannounced.add(name);
      throw error;
    }
  }

  #report(): void {
    if (!this.#listener) return;
    const { log } = this.#options;
    const causes = new Map([...this.#renderer.errors].map(([name, error]) => [name, describeError(error)]));
    for (const [name, cause] of causes) {
      if (cause === this.#causes.get(name)) continue;
      const outcome = this.files.has(name) ? 'keeping its last good file' : 'waiting until it can';
      log.warn(`cannot render a template, and ${outcome}`, { name, cause });
      this.#listener.broke?.();
    }
    for (const name of this.#causes.keys()) if (!causes.has(name)) log.info('a template renders again', { name });
    this.#causes = causes;
  }
}
