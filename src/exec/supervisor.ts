import type { Log } from '../base/log.js';
import { Child, type Ending } from './child.js';
import { changedNames, type Environment } from './environment.js';
import { relaySignals } from './signals.js';

export interface SupervisorOptions {
  command: readonly string[];
  restartSignal: NodeJS.Signals;
  /** In ms. */
  restartGrace: number;
  log: Log;
}

const MOST_NAMES_LOGGED = 10;

/** Runs the command, and again with each other environment that it is offered, until the command ends by itself. */
export class Supervisor {
  readonly #options: SupervisorOptions;

  readonly #heard = new Set<NodeJS.Signals>();
  #latest: Environment;
  #wake = (): void => {};

  constructor(first: Environment, options: SupervisorOptions) {
    this.#latest = first;
    this.#options = options;
  }

  offer(environment: Environment): void {
    this.#latest = environment;
    this.#wake();
  }

  async run(): Promise<Ending> {
    const { command, restartSignal, restartGrace, log } = this.#options;
    let child: Child | undefined;
    const close = relaySignals(
      () => child,
      (signal) => this.#heard.add(signal),
    );
    try {
      for (;;) {
        const environment = this.#latest;
        child = new Child(command, environment);
        const changed = await Promise.race([child.ended, this.#changeFrom(environment)]);
        if (!Array.isArray(changed)) return changed;
        log.info('restarting the command', { changed: changed.slice(0, MOST_NAMES_LOGGED).join() });
        // A JVM answers SIGQUIT with a thread dump and goes on, so only one during the restart is taken for a stop.
        this.#heard.delete('SIGQUIT');
        await child.stop(restartSignal, restartGrace, log);
        if (this.#isStopping || this.#heard.has('SIGQUIT')) return await child.ended;
      }
    } finally {
      close();
    }
  }

  /** A command that takes its time to shut down must not come back. */
  get #isStopping(): boolean {
    return this.#heard.has('SIGTERM') || this.#heard.has('SIGINT');
  }

  #changeFrom(running: Environment): Promise<string[]> {
    return new Promise((resolve) => {
      this.#wake = () => {
        const changed = changedNames(running, this.#latest);
        if (changed.length > 0 && !this.#isStopping) resolve(changed);
      };
    });
  }
}
