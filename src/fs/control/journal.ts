import type { Counters } from '../../base/counters.js';
import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { errnoOf, type Errno } from '../errno.js';

interface Failure {
  time: string;
  operation: string;
  path: string;
  errno: Errno;
  cause: string;
}

const KEPT = 20;

/** Logs failed operations, and keeps the latest for `.kvfs/status`. */
export class Journal {
  readonly latest: Failure[] = [];
  readonly #log: Log;
  readonly #counters: Counters;

  constructor(log: Log, counters: Counters) {
    this.#log = log;
    this.#counters = counters;
  }

  failed(operation: string, path: string, error: unknown, startedAt: number): void {
    const failure = { operation, path, errno: errnoOf(error), cause: describeError(error) };
    this.#counters.errors++;
    this.#log.error('operation failed', { ...failure, ms: Math.round(performance.now() - startedAt) });
    if (this.latest.push({ time: new Date().toISOString(), ...failure }) > KEPT) this.latest.shift();
  }
}
