import { emptyError } from '../api/emptiness.js';
import type { Stack } from '../api/stack.js';
import type { Rendering } from '../render/rendering.js';
import { showingProgress } from '../sync/progress.js';
import type { Publisher } from '../sync/publisher.js';
import { StoreError } from '../store/errors.js';
import { hasFiles, type Folder } from '../tree/folder.js';
import { Follower } from '../tree/follower.js';
import { withFiles } from '../tree/overlay.js';
import { aborted, type Runtime } from './runtime.js';

/** Gives the publisher one set for each state of the store's keys, the rendered templates, or both. */
export class SyncSource {
  readonly #stack: Stack | undefined;
  readonly #rendering: Rendering | undefined;
  readonly #publisher: Publisher;
  readonly #runtime: Runtime;
  readonly #follower: Follower | undefined;
  readonly #hidden = new Set<string>();
  #keys: Folder | undefined;

  constructor(stack: Stack | undefined, rendering: Rendering | undefined, publisher: Publisher, runtime: Runtime) {
    this.#stack = stack;
    this.#rendering = rendering;
    this.#publisher = publisher;
    this.#runtime = runtime;
    const { timeout, cacheTtl, once, log } = runtime;
    this.#follower =
      stack &&
      new Follower(stack.store, {
        timeout,
        interval: cacheTtl,
        values: true,
        log,
        earlier: () => publisher.directory.earlier(),
        confirmed: () => this.#confirmed(),
        failed: (error) => publisher.freshness.failed(error),
        apply: (root) => this.#applyKeys(stack, root),
      });
    // A denial does not fail --once, and a template that fails has ended it before.
    publisher.unreadable = () =>
      once ? (this.#follower?.failing ?? []) : [...(this.#follower?.outdated ?? []), ...(rendering?.failing ?? [])];
    publisher.holdsLeases = () => rendering?.holdsLeases ?? false;
  }

  /** Makes the first set. It can be called again after a failure. */
  async copy(): Promise<void> {
    const [stack, follower, { signal }] = [this.#stack, this.#follower, this.#runtime];
    await stack?.check();
    if (signal.aborted) return;
    await this.#publisher.open();
    if (this.#rendering) await this.#renderAll(this.#rendering);
    if (signal.aborted) return;
    if (!stack || !follower) return this.#publish();
    await showingProgress(process.stderr, (progress) => follower.update(progress)).catch(stack.rethrow);
  }

  async follow(signal: AbortSignal): Promise<void> {
    const { counters, backend } = this.#runtime;
    this.#rendering?.follow({
      changed: async (_names, isFromConsul) => {
        // One transaction may have changed a template's key and a key that is shown.
        if (isFromConsul && backend === 'consul') await this.#follower?.catchUp();
        await this.#publish();
      },
      confirmed: () => this.#confirmed(),
      failed: (error) => this.#publisher.freshness.failed(error),
      broke: () => counters.syncFailures++,
    });
    // A file may have changed since the first set, while another listener had the templates.
    if (this.#rendering) await this.#publish().catch((error: unknown) => this.#publisher.freshness.failed(error));
    await (this.#follower?.follow(signal) ?? aborted(signal));
  }

  /** A program must not start without its config file. So a `sync` that can wait for a missing key shows nothing until then. */
  async #renderAll(rendering: Rendering): Promise<void> {
    const { once, daemon, counters, signal } = this.#runtime;
    try {
      await rendering.start();
    } catch (error) {
      if (once || daemon || error instanceof StoreError) throw error;
      const isComplete = (): boolean => rendering.files.size === rendering.targets.length;
      const complete = new Promise<void>((resolve) =>
        rendering.follow({ changed: () => void (isComplete() && resolve()), broke: () => counters.syncFailures++ }),
      );
      await Promise.race([complete, aborted(signal)]);
    }
  }

  async #applyKeys(stack: Stack, root: Folder): Promise<void> {
    const { failIfEmpty, backend, log } = this.#runtime;
    const { freshness, hasPublished } = this.#publisher;
    const explanation = hasFiles(root) ? undefined : await stack.explainEmpty();
    if (explanation !== undefined && failIfEmpty) {
      if (!hasPublished) throw emptyError(explanation);
      freshness.hold(explanation);
      return log.warn('keeping the last good files, for --fail-if-empty', { cause: explanation });
    }
    if (explanation !== undefined) log.warn(explanation);
    if (backend === 'consul') await this.#rendering?.catchUp();
    if (freshness.isHeld) log.info('the keys are back');
    this.#keys = root;
    freshness.hold(undefined);
    await this.#publish();
  }

  #publish(): Promise<void> {
    const hides = (name: string): void => {
      if (!this.#hidden.has(name)) this.#runtime.log.warn('a rendered file hides a key or directory', { name });
      this.#hidden.add(name);
    };
    return this.#publisher.publish(withFiles(this.#keys, this.#rendering?.files ?? new Map(), hides));
  }

  #confirmed(): void {
    if (!this.#follower?.failure && !this.#rendering?.failure) this.#publisher.freshness.confirmed();
  }
}
