import { setTimeout as sleep } from 'node:timers/promises';
import type { Handle } from '../../fs/files/handle.js';

/** libfuse's threads may deliver a program's next call before the release that came first, by this many ms. */
const RELEASE_LAG = 15;

/** libfuse's name for a file that is removed or replaced while it is open. */
export function isHidden(path: string): boolean {
  return /\/\.fuse_hidden[0-9a-f]{16}$/.test(path);
}

/** The handles of each path. libfuse passes `fstat` on by path, and has one inode for all versions of a name. */
export class OpenPaths {
  readonly #paths = new Map<Handle, string>();
  readonly #closedAt = new WeakMap<Handle, number>();
  readonly #finished = new WeakSet<Handle>();

  add(handle: Handle, path: string): void {
    this.#paths.set(handle, path);
  }

  delete(handle: Handle): void {
    this.#paths.delete(handle);
  }

  at(path: string): Handle[] {
    return [...this.#paths].flatMap(([handle, own]) => (own === path ? handle : []));
  }

  move(from: string, to: string): void {
    for (const [handle, path] of this.#paths)
      if (path === from || path.startsWith(`${from}/`)) this.#paths.set(handle, to + path.slice(from.length));
  }

  /** One that has not read to its end may still call `fstat`, which must not fail it. */
  unfinishedAt(path: string): Handle | undefined {
    return this.at(path).find((handle) => !this.#finished.has(handle));
  }

  reachedEnd(handle: Handle): void {
    this.#finished.add(handle);
  }

  closed(handle: Handle): void {
    this.#closedAt.set(handle, performance.now());
  }

  /** Waits for the release of a file that was only truncated and has just been closed, which then commits it. */
  async settle(path: string): Promise<void> {
    const isClosing = (handle: Handle): boolean =>
      handle.hasOnlyTruncated && performance.now() < (this.#closedAt.get(handle) ?? -Infinity) + RELEASE_LAG;
    while (this.at(path).some(isClosing)) await sleep(1);
  }
}
