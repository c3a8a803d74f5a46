import type { Counters } from '../base/counters.js';
import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { startRun, type HookRun } from './hook-run.js';

export interface HookOptions {
  /** A run that takes longer gets a warning, in ms. */
  timeout: number;
  /** A run that takes longer is ended, in ms. 0 is no limit. */
  onChangeTimeout?: number;
  log: Log;
  counters: Counters;
}

/** In ms: the quiet that ends a burst, the longest that a burst delays a run, and the jitter that keeps replicas apart. */
const DEBOUNCE = { quiet: 200, longest: 2000, jitter: 300 };

/** Runs `--on-change`: after a burst of changes, and one run at a time. */
export class ChangeHook {
  readonly #command: string;
  readonly #directory: string;
  readonly #options: HookOptions;
  /** What the next run is for. The first copy of an empty store asks for a run without paths. */
  #pending: { paths: Set<string>; since: number } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #running: { run: HookRun; since: number } | undefined;
  #latest = Promise.resolve(true);
  #closed = false;

  constructor(command: string, directory: string, options: HookOptions) {
    this.#command = command;
    this.#directory = directory;
    this.#options = options;
  }

  /** In ms, and 0 between runs. */
  get runningFor(): number {
    return this.#running ? performance.now() - this.#running.since : 0;
  }

  /** Takes paths relative to the directory. */
  changed(paths: readonly string[]): void {
    this.#pending ??= { paths: new Set(), since: performance.now() };
    for (const path of paths) this.#pending.paths.add(path);
    this.#schedule();
  }

  /** Starts a run that is due without waiting for more changes, and says whether the latest run succeeds. */
  runNow(): Promise<boolean> {
    this.#schedule(0);
    return this.#latest;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#running?.run.stop();
  }

  #schedule(quiet = DEBOUNCE.quiet + Math.random() * DEBOUNCE.jitter): void {
    clearTimeout(this.#timer);
    if (this.#running || this.#closed || !this.#pending) return;
    const { paths, since } = this.#pending;
    const delay = Math.min(quiet, since + DEBOUNCE.longest - performance.now());
    if (delay > 0) this.#timer = setTimeout(() => this.#schedule(0), delay);
    else this.#latest = this.#run(paths);
  }

  async #run(paths: ReadonlySet<string>): Promise<boolean> {
    const { log, counters } = this.#options;
    this.#pending = undefined;
    counters.hookRuns++;
    const input = [...paths].sort().map((path) => `${path}\0`);
    const cause = await this.#supervise(input.join('')).catch(describeError);
    this.#running = undefined;
    if (cause !== undefined && !this.#closed) {
      counters.hookFailures++;
      log.warn('the --on-change command failed', { cause });
    }
    this.#schedule();
    return cause === undefined;
  }

  /** Gives the cause of a failure. */
  async #supervise(input: string): Promise<string | undefined> {
    const { timeout, onChangeTimeout = 0, log } = this.#options;
    const run = startRun(this.#command, this.#directory, input);
    this.#running = { run, since: performance.now() };
    let stopping: Promise<void> | undefined;
    const warn = (): void => {
      if (stopping) return;
      log.warn('the --on-change command still runs, and later runs wait for it. --on-change-timeout sets a limit', {
        seconds: timeout / 1000,
      });
    };
    const timers = [
      setTimeout(warn, timeout),
      onChangeTimeout > 0 ? setTimeout(() => void (stopping = run.stop()), onChangeTimeout) : undefined,
    ];
    const cause = await run.ended;
    timers.forEach(clearTimeout);
    if (!stopping) return cause;
    await stopping;
    return `ended after ${onChangeTimeout / 1000}s, for --on-change-timeout`;
  }
}
