import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Generation, Spare } from './generation.js';
import { emptyGeneration, removeGeneration } from './removal.js';
import { twinsIn } from './written.js';

/** A reader may have followed the link just before a switch, so the old set stays for this long, in ms. */
const GRACE = 1000;
/** From this many files on, linking them all at each change costs enough to keep a spare. */
const LARGE = 2000;

/** The generations that are no longer live. With the live one and the one being written, there are at most three. */
export class OldSets {
  readonly #log: Log;
  readonly #leaving = new Set<Promise<void>>();
  #spare: Spare | undefined;
  #expectsSpare = false;

  constructor(log: Log) {
    this.#log = log;
  }

  get isEmpty(): boolean {
    return this.#leaving.size === 0;
  }

  /** For a generation that no reader uses. */
  discard(path: string): void {
    this.#track(path, this.#remove(path));
  }

  /** For the generation that `live` has just replaced. A spare keeps no value that `live` lacks. */
  retire({ path, written }: Partial<Generation> & { path: string }, live: Generation): void {
    const folders = written && written.count >= LARGE ? twinsIn(written, live.written) : undefined;
    this.#expectsSpare = Boolean(folders?.size);
    const leave = async (): Promise<void> => {
      await sleep(GRACE);
      if (!folders?.size) return this.#remove(path);
      await emptyGeneration(path, (dir) => folders.has(dir));
      this.#spare = { path, folders };
    };
    this.#track(path, leave());
  }

  /** Waits until another generation may be written. Whoever gets the spare discards it afterwards. */
  async makeRoom(): Promise<Spare | undefined> {
    while (this.#leaving.size > (this.#expectsSpare ? 0 : 1)) await Promise.race(this.#leaving);
    const spare = this.#spare;
    [this.#spare, this.#expectsSpare] = [undefined, false];
    return spare;
  }

  /** Waits until all are gone. */
  async clear(): Promise<void> {
    await Promise.all(this.#leaving);
    const spare = await this.makeRoom();
    if (spare) this.discard(spare.path);
    await Promise.all(this.#leaving);
  }

  async #remove(path: string): Promise<void> {
    if (!(await removeGeneration(path))) this.#log.warn('left files that kvfs did not make', { path });
  }

  #track(path: string, work: Promise<void>): void {
    const leaving = work
      .catch((error: unknown) => {
        if (systemCode(error) !== 'ENOENT')
          this.#log.warn('cannot remove old files', { path, cause: describeError(error) });
      })
      .finally(() => this.#leaving.delete(leaving));
    this.#leaving.add(leaving);
  }
}
