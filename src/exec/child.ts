import { spawn, type ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import type { Environment } from './environment.js';
import { inspect, send, withDescendants, type Process } from './processes.js';

export interface Ending {
  /** As a shell reports it. */
  readonly code: number;
  readonly signal?: NodeJS.Signals;
  /** Why the command could not start. */
  readonly failure?: string;
}

/** In ms, between looks at what a stopped command has left. */
const LOOK = 50;

export function endingBy(signal: NodeJS.Signals): Ending {
  return { code: 128 + constants.signals[signal], signal };
}

/** One run of the command. It stays in kvfs's process group, and so has the terminal whenever kvfs has. */
export class Child {
  readonly ended: Promise<Ending>;
  #process: ChildProcess | undefined;

  constructor([program = '', ...args]: readonly string[], environment: Environment) {
    // Node throws some failures to start, and emits others.
    this.ended = new Promise<Ending>((resolve, reject) => {
      this.#process = spawn(program, args, { stdio: 'inherit', env: Object.fromEntries(environment) })
        .on('error', reject)
        .on('exit', (code, signal) => resolve(signal ? endingBy(signal) : { code: code ?? 1 }));
    }).catch((error: unknown) => {
      const isMissing = systemCode(error) === 'ENOENT';
      const advice = isMissing ? 'Check its name and PATH. No shell reads the command.' : 'Check that it is a program.';
      return {
        code: isMissing ? 127 : 126,
        failure: `cannot run ${quote(program)} (${describeError(error)}). ${advice}`,
      };
    });
  }

  /** Missing once it has ended, since another process may get the ID. */
  get pid(): number | undefined {
    const child = this.#process;
    return child?.exitCode === null && child.signalCode === null ? child.pid : undefined;
  }

  inspect(): Process | undefined {
    return this.pid === undefined ? undefined : inspect(this.pid);
  }

  send(signal: NodeJS.Signals): void {
    if (this.pid !== undefined) send(this.pid, signal);
  }

  /**
   * Ends the command, and then what it has left running, which would keep its ports from the next one. The command gets
   * the signal first and alone, so that it can stop its workers in its own order.
   */
  async stop(signal: NodeJS.Signals, grace: number, log: Log): Promise<void> {
    const deadline = performance.now() + grace;
    const root = this.inspect();
    let family = withDescendants(root ? [root] : []);
    this.send(signal);
    await Promise.race([this.ended, sleep(grace)]);

    family = withDescendants(family);
    if (this.pid === undefined) for (const { pid } of family) send(pid, signal);
    while (family.length > 0 && performance.now() < deadline) {
      await sleep(LOOK);
      family = withDescendants(family);
    }
    if (this.pid === undefined && family.length === 0) return;
    log.warn('killing the command, since it has not ended within --restart-grace');
    this.send('SIGKILL');
    for (const { pid } of family) send(pid, 'SIGKILL');
    await this.ended;
    // Their ports are free only once they are gone, and one that waits for a disk may never be.
    for (let looks = 20; looks > 0 && withDescendants(family).length > 0; looks--) await sleep(LOOK);
  }
}
