import { constants } from 'node:os';
import type { Log } from '../base/log.js';
import type { Journal } from '../fs/control/journal.js';
import { errnoOf, FsError, type Errno } from '../fs/errno.js';

/** Answers that programs provoke in their ordinary work. They are logged only with `--debug`. */
const ORDINARY = new Set<Errno>(['ENOENT', 'ENOTEMPTY', 'EXDEV', 'EAGAIN', 'EINTR', 'ENOSYS']);

/** An answer to the kernel that is no failure of the mount, and so is not logged as one. */
export class Quiet extends FsError {}

/** Makes the kernel look the path up afresh and repeat the system call, once. The program never notices. */
export const STALE_NAME = new Quiet('ESTALE', 'the kernel remembers a name that has changed');

export function unsupported(what: string): never {
  throw new FsError('ENOTSUP', `the store has no ${what}`);
}

/** Logs what became of the kernel's requests. */
export class Reporter {
  readonly #journal: Journal;
  readonly #log: Log;

  constructor(journal: Journal, log: Log) {
    this.#journal = journal;
    this.#log = log;
  }

  answered(operation: string, path: () => string, result: number, startedAt: number): void {
    if (!this.#log.debugging) return;
    this.#log.debug('operation', { operation, path: path(), result, ms: Math.round(performance.now() - startedAt) });
  }

  /** Gives the result for the kernel, which is a negative errno. */
  failed(operation: string, path: () => string, error: unknown, startedAt: number): number {
    const name = errnoOf(error);
    if (!ORDINARY.has(name) && !(error instanceof Quiet)) this.#journal.failed(operation, path(), error, startedAt);
    return -constants.errno[name];
  }
}
