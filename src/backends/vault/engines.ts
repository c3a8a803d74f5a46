import type { Log } from '../../base/log.js';
import { beforeDeadline, withGrace } from '../../store/call.js';
import { RejectedError } from '../../store/errors.js';
import { namesIn } from '../../store/keys.js';
import type { Call } from '../../store/store.js';
import { dig, digText, reasonOf } from './reply.js';
import type { Session } from './session.js';
import { LIST_ENGINES } from './tokens.js';

export interface Engine {
  /** Where it is mounted, with a trailing slash. */
  readonly path: string;
  readonly version: 1 | 2;
  /** It is only what `--kv-version` says. */
  readonly isAssumed?: boolean;
}

/** An answer about engines that is this young is not asked for again, in ms. */
export const RECENT = 1000;

/** Finds the KV engines that the token can use. Other engines are never read, so nothing mints credentials. */
export class Engines {
  readonly #session: Session;
  readonly #assumedVersion: 1 | 2 | undefined;
  readonly #log: Log;
  /** An engine stays known once the token loses it, so that Vault gives a denial and kvfs no empty tree. */
  #known: Engine[] = [];
  #usable: string[] = [];
  #askedAt = -Infinity;
  #asking: Promise<void> | undefined;

  constructor(session: Session, assumedVersion: 1 | 2 | undefined, log: Log) {
    this.#session = session;
    this.#assumedVersion = assumedVersion;
    this.#log = log;
  }

  /** The engine that holds a key or directory. */
  async of(path: string, call: Call): Promise<Engine | undefined> {
    const find = (): Engine | undefined => this.#known.find((engine) => path.startsWith(engine.path));
    if (!find()) await this.refresh(call, RECENT);
    const top = path.slice(0, path.indexOf('/') + 1);
    const assumed = this.#assumedVersion && top !== '' && this.#usable.length === 0;
    return find() ?? (assumed ? { path: top, version: this.#assumedVersion, isAssumed: true } : undefined);
  }

  /** Policies and the HTTP API have `data/` or `metadata/` after an engine of version 2. Gives the path without it. */
  async withoutEndpoint(path: string, call: Call): Promise<string | undefined> {
    const engine = await this.of(path, call);
    const rest = engine?.version === 2 ? /^(?:meta)?data\/(.*)/s.exec(path.slice(engine.path.length))?.[1] : undefined;
    return engine && rest !== undefined ? engine.path + rest : undefined;
  }

  /** Whether an engine has changed its version or given way to another, by an answer at most `maxAge` ms old. */
  async hasChanged({ path, version, isAssumed }: Engine, maxAge: number, call: Call): Promise<boolean> {
    if (isAssumed) return false;
    await this.refresh(call, maxAge);
    return !this.#known.some((known) => known.path === path && known.version === version);
  }

  /** The directories that lead from `dir` to engines. */
  below(dir: string): string[] {
    return namesIn(dir, this.#usable);
  }

  async refresh(call: Call, maxAge = 0): Promise<void> {
    // A question that is under way may have been put too early.
    for (const oldest = performance.now() - maxAge; this.#askedAt < oldest;) {
      this.#asking ??= this.#ask(call).finally(() => (this.#asking = undefined));
      await beforeDeadline(this.#asking, withGrace(call));
    }
  }

  async #ask(call: Call): Promise<void> {
    const askedAt = performance.now();
    const reply = await this.#session.request(LIST_ENGINES, call);
    const mounts = dig(reply.body, 'data', 'secret');
    if (!(mounts instanceof Map) && !this.#assumedVersion) {
      throw new RejectedError(
        `${this.#session.label} does not name its engines (${reasonOf(reply, reply.token.text)}). Check --address and --namespace, or set --kv-version.`,
      );
    }
    const found = [...(mounts instanceof Map ? mounts : [])]
      .filter(([, mount]) => ['kv', 'generic'].includes(digText(mount, 'type') ?? ''))
      .map(([path, mount]): Engine => ({ path, version: digText(mount, 'options', 'version') === '2' ? 2 : 1 }));
    if (found.length === 0) await this.#session.assertAuthenticated(call);

    const usable = found.map(({ path }) => path);
    for (const path of this.#usable.filter((before) => !usable.includes(before)))
      this.#log.warn('a KV engine is gone, or the token may no longer use it', { path });
    const isReplaced = ({ path }: Engine): boolean =>
      usable.some((other) => other.startsWith(path) || path.startsWith(other));
    this.#known = [...found, ...this.#known.filter((engine) => !isReplaced(engine))];
    this.#usable = usable;
    this.#askedAt = askedAt;
  }
}
