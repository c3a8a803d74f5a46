import pLimit from 'p-limit';
import type { Counters } from '../base/counters.js';
import { describeError, KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Folder } from '../tree/folder.js';
import { changedPaths } from '../tree/snapshot.js';
import { SyncDirectory } from './directory.js';
import { Freshness, type SyncHealth } from './freshness.js';
import type { Permissions } from './permissions.js';
import { LEASED } from './source.js';
import { judgeEarlier } from './stale.js';
import { serveStatus } from './status.js';

export interface PublisherOptions {
  permissions: Permissions;
  /** From `sourceOf`. */
  source: string;
  staleIfError: number | undefined;
  log: Log;
  counters: Counters;
  /** More fields for `kvfs status`. */
  describe: () => object;
  /** Hears of the paths that readers get anew. `isFirst`: no reader can have seen other files. */
  changed: (paths: string[], isFirst: boolean) => void;
}

/** In ms: how often the directory is checked for other programs' changes, and the time of the last sync is noted in it. */
const TEND_EVERY = 5000;

/** Shows each `Folder` that it is given in a directory, and knows how fresh the files are. It knows no store. */
export class Publisher {
  readonly directory: SyncDirectory;
  readonly freshness: Freshness;
  /** The names that the source cannot read. */
  unreadable = (): string[] => [];
  /** Whether the files hold secrets that end when kvfs does. */
  holdsLeases = (): boolean => false;

  readonly #options: PublisherOptions;
  readonly #inTurn = pLimit(1);
  readonly #startedAt = new Date().toISOString();
  #published: Folder | undefined;
  /** Why the directory lacks the files that were published. */
  #damage: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopStatus: (() => void) | undefined;
  #closed = false;

  constructor(path: string, options: PublisherOptions) {
    this.#options = options;
    this.directory = new SyncDirectory(path, { ...options, locked: () => this.#serveStatus() });
    this.freshness = new Freshness(options.counters, options.staleIfError);
  }

  get hasPublished(): boolean {
    return this.#published !== undefined;
  }

  get health(): SyncHealth {
    return this.#damage === undefined ? this.freshness.health : { ready: false, state: 'failed', cause: this.#damage };
  }

  /** The names that get no updates while the others do. */
  get failing(): string[] {
    return [...new Set([...this.unreadable(), ...this.directory.blocked])];
  }

  async open(): Promise<void> {
    await this.#inTurn(() => this.directory.open());
    this.#timer ??= setInterval(() => this.#inTurn.pendingCount === 0 && void this.#tend(), TEND_EVERY).unref();
  }

  publish(root: Folder): Promise<void> {
    const { log, changed } = this.#options;
    const readAt = Date.now();
    return this.#inTurn(async () => {
      if (this.#closed) throw new KvfsError('sync has ended.');
      const paths = changedPaths(this.#published, root);
      if (this.#published && paths.length === 0) return;
      // After a restart the app has read the earlier files, and any of them may differ now.
      const isFirst = !this.#published && this.directory.live === undefined;
      await this.#write(root, readAt);
      this.freshness.confirmed();
      log.info('synced', { path: this.directory.path, changed: paths.length });
      changed(paths, isFirst);
    });
  }

  /** Serves the set of an earlier run, if `--stale-if-error` allows it. Otherwise it says why not. */
  async serveEarlier(): Promise<string | undefined> {
    const { source, staleIfError = 0, changed } = this.#options;
    if (this.directory.live !== undefined) await this.open();
    const { live } = this.directory;
    if (live === undefined) return 'there are no earlier files';
    const verdict = judgeEarlier(live, source, staleIfError);
    if ('refusal' in verdict) return verdict.refusal;
    await this.directory.adopt(live);
    this.freshness.confirmedAt = verdict.confirmedAt;
    changed(verdict.paths, true);
    return undefined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    await this.#inTurn(async () => {
      this.#noteConfirmation();
      this.#stopStatus?.();
      await this.directory.close();
    });
  }

  async #write(root: Folder, confirmedAt: number): Promise<void> {
    await this.directory.publish(root, { confirmedAt, source: this.holdsLeases() ? LEASED : this.#options.source });
    [this.#published, this.#damage] = [root, undefined];
    this.#options.counters.syncs++;
  }

  #tend(): Promise<void> {
    const { log, counters, staleIfError, changed } = this.#options;
    return this.#inTurn(async () => {
      try {
        if (!(await this.directory.tend()) && this.#published) {
          await this.#write(this.#published, this.freshness.confirmedAt ?? 0);
          log.warn('the files were removed, and are written again', { path: this.directory.path });
          changed(changedPaths(undefined, this.#published), false);
        }
        this.#damage = undefined;
        if (staleIfError) this.#noteConfirmation();
      } catch (error) {
        if (this.#damage === undefined) log.warn('cannot keep the files in place', { cause: describeError(error) });
        this.#damage = describeError(error);
        counters.syncFailures++;
      }
    });
  }

  #noteConfirmation(): void {
    const { confirmedAt } = this.freshness;
    if (confirmedAt !== undefined) this.directory.confirm(confirmedAt);
  }

  async #serveStatus(): Promise<void> {
    const { permissions, counters, describe, log } = this.#options;
    const status = (): object => ({
      ...describe(),
      health: this.health,
      pid: process.pid,
      startedAt: this.#startedAt,
      lastSyncAt: this.freshness.confirmedAt && new Date(this.freshness.confirmedAt).toISOString(),
      failingKeys: this.failing,
      counters,
    });
    this.#stopStatus?.();
    this.#stopStatus = await serveStatus(this.directory.path, permissions, status).catch((error: unknown) => {
      log.debug('cannot answer kvfs status', { cause: describeError(error) });
      return undefined;
    });
  }
}
