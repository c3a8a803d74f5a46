import { beforeDeadline, withGrace } from '../../store/call.js';
import { namesIn } from '../../store/keys.js';
import type { Call } from '../../store/store.js';
import { dig, digText } from './client.js';
import { LIST_ENGINES, type Session } from './session.js';

export interface Engine {
  /** Where it is mounted, with a trailing slash. */
  readonly path: string;
  readonly version: 1 | 2;
}

/** An answer about engines that is this young is not asked for again, in ms. */
const RECENT = 1000;

/** Finds the KV engines that the token can use. Other engines are never read, so nothing mints credentials. */
export class Engines {
  readonly #session: Session;
  readonly #assumedVersion: 1 | 2 | undefined;
  /** An engine stays known once the token loses it, so that Vault gives a denial and kvfs no empty tree. */
  readonly #known = new Map<string, Engine>();
  #usable: string[] = [];
  #askedAt = -Infinity;
  #asking: Promise<void> | undefined;

  constructor(session: Session, assumedVersion: 1 | 2 | undefined) {
    this.#session = session;
    this.#assumedVersion = assumedVersion;
  }

  /** The engine that holds a key or directory. */
  async of(path: string, call: Call): Promise<Engine | undefined> {
    const find = (): Engine | undefined => [...this.#known.values()].find((engine) => path.startsWith(engine.path));
    if (!find()) await this.refresh(call, RECENT);
    const top = path.slice(0, path.indexOf('/') + 1);
    const assumed = this.#assumedVersion && top !== '' && this.#usable.length === 0;
    return find() ?? (assumed ? { path: top, version: this.#assumedVersion } : undefined);
  }

  /** The directories that lead from `dir` to engines. */
  below(dir: string): string[] {
    return namesIn(dir, this.#usable);
  }

  refresh(call: Call, maxAge = 0): Promise<void> {
    if (performance.now() - this.#askedAt < maxAge) return Promise.resolve();
    this.#asking ??= this.#ask(call).finally(() => (this.#asking = undefined));
    return beforeDeadline(this.#asking, withGrace(call));
  }

  async #ask(call: Call): Promise<void> {
    const askedAt = performance.now();
    const mounts = dig((await this.#session.request(LIST_ENGINES, call)).body, 'data', 'secret');
    const found = [...(mounts instanceof Map ? mounts : [])].filter(([, mount]) =>
      ['kv', 'generic'].includes(digText(mount, 'type') ?? ''),
    );
    if (found.length === 0) await this.#session.assertAuthenticated(call);
    for (const [path, mount] of found)
      this.#known.set(path, { path, version: digText(mount, 'options', 'version') === '2' ? 2 : 1 });
    this.#usable = found.map(([path]) => path);
    this.#askedAt = askedAt;
  }
}
