import { constants } from 'node:fs';
import { NOBODY } from '../../fs/call.js';
import { errnoOf, notFound } from '../../fs/errno.js';
import { opensForWriting, type Handle } from '../../fs/files/handle.js';
import type { Filesystem } from '../../fs/filesystem.js';
import { HOLD } from '../../fs/limits.js';
import type { Stat } from '../../fs/stat.js';
import { isOutage } from '../../store/errors.js';
import { SecondTry } from '../second-try.js';
import { Dentries } from './dentries.js';
import { isHidden, OpenPaths } from './open-paths.js';

/** In ms. libfuse hides an open file both to unlink it and just before it renames another file onto it. */
const AFTER_HIDING = 500;

interface Created {
  readonly handle: Handle;
  readonly mode: number;
}

/** Makes up for what libfuse's path API hides: which file an `fstat` means, how a file is created, and removals. */
export class Names {
  readonly paths = new OpenPaths();
  readonly #fs: Filesystem;
  readonly #dentries = new Dentries();
  readonly #secondTry = new SecondTry();
  /** Creations whose `open` has yet to come. */
  readonly #unclaimed = new Map<string, Created>();

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  async stat(path: string): Promise<Stat | undefined> {
    const [hidden] = isHidden(path) ? this.paths.at(path) : [];
    if (isHidden(path)) return hidden && this.#fs.handles.stat(hidden);
    await this.paths.settle(path);
    const named = await this.#secondTry
      .lookUp(path, async () => this.#fs.peek(path) ?? this.#fs.stat(path, NOBODY))
      .catch((error: unknown) => {
        if (!isOutage(error) || !this.paths.unfinishedAt(path)) throw error;
        return undefined;
      });
    const reader = named ? undefined : this.paths.unfinishedAt(path);
    const stat = reader ? this.#fs.handles.stat(reader) : named;
    this.#dentries.report(path, stat);
    if (stat?.type !== 'file') return stat;
    // Many programs read no further than `fstat` says, so none may be told a size below that of its version.
    return { ...stat, size: Math.max(stat.size, ...this.paths.at(path).map(({ bytes }) => bytes.length)) };
  }

  /** The binding's `create` drops the flags, so the kernel is left to fall back to `mknod` and `open`. */
  async create(path: string, mode: number): Promise<void> {
    const creation = { flags: constants.O_WRONLY | constants.O_EXCL, mode, isPartial: true };
    const created = { handle: await this.#orLookAgain(path, 'EEXIST', this.#fs.create(path, creation, NOBODY)), mode };
    this.#unclaimed.set(path, created);
    // A creation that no open follows is stored empty.
    setTimeout(() => this.#claim(path, created), HOLD).unref();
  }

  async open(path: string, flags: number): Promise<Handle> {
    await this.paths.settle(path);
    const [hidden] = isHidden(path) ? this.paths.at(path) : [];
    const created = this.#unclaimed.get(path);
    if (created && flags & constants.O_RDWR) await this.#complete(path, created, flags);
    const opening = hidden
      ? this.#fs.reopen(hidden, flags, NOBODY)
      : this.#fs.open(path, flags, NOBODY).catch((error: unknown) => {
          // While a reader keeps a deleted key's name alive, the kernel opens it where it would otherwise create it.
          if (errnoOf(error) !== 'ENOENT' || !opensForWriting(flags) || !this.paths.unfinishedAt(path)) throw error;
          return this.#fs.create(path, { flags, mode: 0o666 }, NOBODY);
        });
    const handle = await this.#orLookAgain(path, 'ENOENT', opening);
    this.paths.add(handle, path);
    if (created && handle.writes) this.#fs.handles.handOver(created.handle, handle);
    if (created) this.#claim(path, created);
    return handle;
  }

  async unlink(path: string): Promise<void> {
    await this.paths.settle(path);
    if (!isHidden(path)) await this.#fs.unlink(path, NOBODY).finally(() => this.#dentries.forget(path));
  }

  rmdir(path: string): Promise<void> {
    return this.#fs.rmdir(path, NOBODY).finally(() => this.#dentries.forget(path));
  }

  async rename(from: string, to: string): Promise<void> {
    if (isHidden(from)) throw notFound();
    await this.paths.settle(from);
    try {
      await (isHidden(to) ? this.#hide(from) : this.#fs.rename(from, to, 'replace', NOBODY));
      this.paths.move(from, to);
    } finally {
      for (const path of [from, to]) this.#dentries.forget(path);
    }
  }

  /** Only a rename onto the name must leave the key in place, so the deletion waits a moment. */
  async #hide(path: string): Promise<void> {
    await this.#fs.unlink(path, NOBODY, AFTER_HIDING).catch((error: unknown) => {
      if (errnoOf(error) !== 'ENOENT') throw error;
    });
  }

  /** Only the `open` shows that a file is created as `mkstemp` does it. The kernel keeps O_EXCL to itself. */
  async #complete(path: string, { handle, mode }: Created, flags: number): Promise<void> {
    const { handles } = this.#fs;
    try {
      await handles.completeCreation(handle, { flags: flags | constants.O_EXCL, mode }, NOBODY);
    } catch (error) {
      if (this.#unclaimed.delete(path)) await handles.retract(handle);
      throw error;
    }
  }

  #claim(path: string, created: Created): void {
    if (this.#unclaimed.get(path) !== created) return;
    this.#unclaimed.delete(path);
    void this.#fs.handles.release(created.handle);
  }

  /** The kernel chose the operation from what it remembers of the name. If that is out of date, it must look again. */
  #orLookAgain<T>(path: string, outdated: 'ENOENT' | 'EEXIST', work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      throw errnoOf(error) === outdated ? this.#dentries.stale(path) : error;
    });
  }
}
