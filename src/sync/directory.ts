import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describeError, KvfsError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import type { Folder } from '../tree/folder.js';
import { readEarlier } from './earlier.js';
import { flush } from './flush.js';
import { writeGeneration, type Generation } from './generation.js';
import { CURRENT, GENERATION, generationsIn, liveGeneration, NEXT, randomName, targetOf } from './layout.js';
import { arrangeLinks } from './links.js';
import { lockDirectory, type Lock } from './lock.js';
import { OldSets } from './old-sets.js';
import type { Permissions } from './permissions.js';
import { markConfirmed, markSource, type Mark } from './source.js';

export interface DirectoryOptions {
  permissions: Permissions;
  log: Log;
  /** Is called whenever the lock has been taken. */
  locked: () => Promise<void>;
}

/**
 * A directory whose files all change at once. Each name in it is a symlink through `..data` into the current generation,
 * and one rename of `..data` switches them all. Its methods must not overlap.
 */
export class SyncDirectory {
  readonly path: string;
  /** The names that show someone else's file in place of a key. */
  blocked: readonly string[] = [];

  readonly #options: DirectoryOptions;
  readonly #old: OldSets;
  #lock: Lock | undefined;
  #source = '';
  #current: Generation | undefined;

  constructor(path: string, options: DirectoryOptions) {
    this.path = path;
    this.#options = options;
    this.#old = new OldSets(options.log);
  }

  async open(): Promise<void> {
    if (this.#lock) return;
    await this.#explained(async () => {
      mkdirSync(this.path, { recursive: true });
      const live = targetOf(join(this.path, CURRENT));
      if (live !== undefined && !GENERATION.test(live))
        throw new KvfsError(`its ${CURRENT} belongs to another program`);
      await this.#holdLock();
      // A run that was killed may not have flushed its last switch.
      await flush(this.path);
      for (const path of generationsIn(this.path)) if (path !== this.live) this.#old.discard(path);
      await this.#old.clear();
    });
  }

  /** The path of the set that readers get, from this run or an earlier one. */
  get live(): string | undefined {
    return liveGeneration(this.path);
  }

  /** The set that is there at start. One that cannot be read is no reason not to write a new one. */
  earlier(): Folder | undefined {
    const { live } = this;
    try {
      return live === undefined ? undefined : readEarlier(live);
    } catch (error) {
      this.#options.log.warn('cannot read the earlier files', { path: this.path, cause: describeError(error) });
      return undefined;
    }
  }

  /** Gives the set of an earlier run the links that a crash in the middle of a switch has left out. */
  adopt(generation: string): Promise<void> {
    return this.#explained(() => this.#link(readdirSync(generation)));
  }

  publish(root: Folder, mark: Mark): Promise<void> {
    return this.#explained(async () => {
      await this.#holdLock();
      try {
        await this.#switchTo(root, mark);
      } catch (error) {
        if (!isFull(error)) throw error;
        // The set before the live one may have taken the room.
        await this.#old.clear();
        await this.#switchTo(root, mark);
      }
    });
  }

  /** Puts back links that someone has removed. False if the set itself is gone, and must be published again. */
  async tend(): Promise<boolean> {
    const current = this.#current;
    if (!current) return true;
    if (this.live !== current.path || !existsSync(current.path)) return false;
    await this.#explained(async () => {
      await this.#holdLock();
      this.#link(namesOf(current));
    });
    return true;
  }

  /** Notes on the volume that this run's set was current at `time`. */
  confirm(time: number): void {
    try {
      if (this.#current) markConfirmed(this.#current.path, this.#source, time);
    } catch {
      // The next start then takes the set for older than it is.
    }
  }

  /** The files stay. */
  async close(): Promise<void> {
    await this.#old.clear();
    this.#lock?.release();
  }

  async #holdLock(): Promise<void> {
    if (this.#lock?.isHeld()) return;
    this.#lock?.release();
    this.#lock = undefined;
    this.#lock = await lockDirectory(this.path, this.#options.log);
    await this.#options.locked();
  }

  async #switchTo(root: Folder, mark: Mark): Promise<void> {
    const spare = await this.#old.makeRoom();
    const [path, next, livePath] = [join(this.path, randomName()), join(this.path, NEXT), this.live];
    const replaced = this.#current ?? (livePath === undefined ? undefined : { path: livePath });
    let generation: Generation;
    try {
      const made = await writeGeneration(path, root, { ...this.#options, live: replaced, spare });
      const source = markSource(path, mark);
      rmSync(next, { force: true });
      symlinkSync(basename(path), next);
      // Otherwise the rename could reach the disk before the files that it leads to.
      await flush(this.path, [...made.unflushed, source]);
      renameSync(next, join(this.path, CURRENT));
      this.#current = generation = made.generation;
      this.#source = mark.source;
    } catch (error) {
      this.#old.discard(path);
      if (spare) this.#old.discard(spare.path);
      throw error;
    }
    try {
      this.#link(namesOf(generation));
      await flush(this.path);
    } finally {
      if (spare) this.#old.discard(spare.path);
      if (replaced) this.#old.retire(replaced, generation);
    }
  }

  #link(names: readonly string[]): void {
    const before = new Set(this.blocked);
    this.blocked = arrangeLinks(this.path, new Set(names));
    for (const name of this.blocked.filter((one) => !before.has(one)))
      this.#options.log.warn('a file that kvfs did not make is in the way of a key. Remove it to get updates', {
        path: join(this.path, name),
      });
  }

  async #explained(work: () => Promise<void> | void): Promise<void> {
    try {
      await work();
    } catch (error) {
      const step = isFull(error)
        ? 'It needs room for the files that change, beside the old ones'
        : 'Fix that, or choose another directory';
      throw new KvfsError(`cannot sync to ${quote(this.path)}: ${describeError(error)}. ${step}.`);
    }
  }
}

function namesOf({ written }: Generation): string[] {
  return [...written.files.keys(), ...written.folders.keys()];
}

function isFull(error: unknown): boolean {
  return systemCode(error) === 'ENOSPC';
}
