import { constants } from 'node:fs';
import type { CachedStore } from '../store/cache/cache.js';
import { hasChildren, type Call, type Entry } from '../store/store.js';
import { isPlainPath, isTooLong } from '../tree/names.js';
import { locate, type Location } from '../tree/tree.js';
import type { Caller, FsCall } from './call.js';
import { isControlPath } from './control/control.js';
import type { Journal } from './control/journal.js';
import { makeDirectory, removeDirectory, renameDirectory } from './directories/changing.js';
import { FsError, notFound } from './errno.js';
import { opensForWriting, type Handle } from './files/handle.js';
import type { Listed } from './names/inspecting.js';
import { unlink } from './names/removing.js';
import { OpenFiles } from './open-files.js';
import type { FilesystemOptions } from './options.js';
import { assemble, type Parts } from './parts.js';
import type { Creation } from './scratch/patterns.js';
import type { Stat } from './stat.js';
import { stop } from './stopping.js';

export type RenameMode = 'replace' | 'no-replace' | 'exchange';

/**
 * A store as files. Paths start with a slash. Like a kernel, the caller looks a name up before it creates or changes it.
 * This class turns paths into keys, and leaves the work to the parts.
 */
export class Filesystem {
  readonly handles: OpenFiles;
  readonly #parts: Parts;

  constructor(store: CachedStore, options: FilesystemOptions) {
    this.#parts = assemble(store, options);
    this.handles = new OpenFiles(this.#parts);
  }

  get journal(): Journal {
    return this.#parts.journal;
  }

  /** `listener` hears when no `validFor` that was given holds any more. */
  onDoubt(listener: () => void): void {
    this.#parts.store.onDoubt(listener);
  }

  /** What `stat` would give, if that takes no waiting. */
  peek(path: string): Stat | undefined {
    const { inspecting, control } = this.#parts;
    if (path === '/') return inspecting.ofDirectory('', Infinity);
    if (isControlPath(path)) return control.stat(path);
    return isPlainPath(path) ? inspecting.peek(path.slice(1)) : undefined;
  }

  /** Gives `undefined` if nothing is there. */
  async stat(path: string, caller: Caller): Promise<Stat | undefined> {
    const { waits, view, inspecting } = this.#parts;
    if (path === '/' || isControlPath(path)) return this.peek(path);
    return waits.serve(caller, async (call) => {
      const location = await locate(view, path, call);
      if (!location) assertNameFits(path);
      return location && inspecting.stat(location, call);
    });
  }

  /** The inode number of a directory's entry. */
  numberOf({ key, type }: Listed): number {
    const { numbers } = this.#parts.files;
    return type === 'directory' ? numbers.ofDirectory(key) : numbers.of(key);
  }

  /** Refuses a directory that may be passed through but not listed. False if there is none. */
  async opendir(path: string, caller: Caller): Promise<boolean> {
    const { waits, view } = this.#parts;
    if (isControlPath(path)) return true;
    return waits.serve(caller, async (call) => hasChildren(view, await this.#locateDirectory(path, call), call));
  }

  async readdir(path: string, caller: Caller): Promise<Listed[]> {
    const { waits, control, inspecting } = this.#parts;
    if (isControlPath(path)) return control.readdir(path);
    return waits.serve(caller, async (call) => inspecting.readdir(await this.#locateDirectory(path, call), call));
  }

  readlink(path: string, caller: Caller): Promise<string> {
    return this.#at(path, caller, ({ key }) => Promise.resolve(this.#parts.inspecting.readlink(key)));
  }

  async attributes(path: string, caller: Caller): Promise<Map<string, string>> {
    if (path === '/' || isControlPath(path)) return new Map();
    return this.#at(path, caller, (location, call) => this.#parts.inspecting.attributes(location, call));
  }

  /** `seen` is a version that this very call has been shown already. A reader gets that one. */
  async open(path: string, flags: number, caller: Caller, seen?: Entry): Promise<Handle> {
    const { control, opening } = this.#parts;
    if (opensForWriting(flags)) return this.#change(path, caller, (key, call) => opening.write(key, flags, call));
    if (isControlPath(path)) return control.open(path, flags);
    return this.#at(path, caller, ({ key }, call) => opening.read(key, flags, call, seen));
  }

  /** Opens the file of a handle again, whatever has become of its name. */
  async reopen(handle: Handle, flags: number, caller: Caller): Promise<Handle> {
    const { control, opening, waits } = this.#parts;
    const { key, state } = handle.file;
    if (control.statHandle(handle)) return this.open(`/${key}`, flags, caller);
    if (opensForWriting(flags)) this.#assertWritable('');
    if (state.kind === 'removed') return opening.reopen(handle, flags, waits.call(caller));
    return waits.serve(caller, (call) => opening[opensForWriting(flags) ? 'write' : 'read'](key, flags, call));
  }

  create(path: string, creation: Creation, caller: Caller): Promise<Handle> {
    return this.#parts.waits.serve(caller, async (call) => {
      const location = await this.#locateNew(path, call);
      const handle = await this.#parts.opening.create(location.key, creation, call);
      this.#keepShadow(location);
      return handle;
    });
  }

  symlink(target: string, path: string, caller: Caller): Promise<void> {
    const { waits, opening } = this.#parts;
    return waits.serve(caller, async (call) => opening.link((await this.#locateNew(path, call)).key, target, call));
  }

  async truncate(path: string, size: number, caller: Caller): Promise<void> {
    const handle = await this.open(path, constants.O_WRONLY, caller);
    try {
      await this.handles.truncate(handle, size, caller);
      await this.handles.fsync(handle, caller);
    } finally {
      await this.handles.release(handle);
    }
  }

  /** With `within`, the key stays in the store for that many ms, since a replacement may follow. */
  unlink(path: string, caller: Caller, within?: number): Promise<void> {
    return this.#change(path, caller, (key, call) => unlink(this.#parts, key, call, within));
  }

  mkdir(path: string, caller: Caller): Promise<void> {
    return this.#parts.waits.serve(caller, async (call) =>
      makeDirectory(this.#parts, directoryAt(await this.#locateNew(path, call))),
    );
  }

  rmdir(path: string, caller: Caller): Promise<void> {
    return this.#change(path, caller, (key, call) => removeDirectory(this.#parts, `${key}/`, call));
  }

  rename(fromPath: string, toPath: string, mode: RenameMode, caller: Caller): Promise<void> {
    const { files, inspecting, renaming, locks } = this.#parts;
    return this.#at(fromPath, caller, async (from, call) => {
      this.#assertWritable(fromPath);
      const to = await this.#locateNew(toPath, call);
      if (from.key === to.key) throw new FsError('EINVAL', 'both names stand for one key');
      await files.settle([from.key], call);
      const found = await inspecting.find(from, call);
      if (!found) throw notFound();
      if (found.kind === 'opaque') throw found.denial;

      if (mode === 'exchange') {
        if (found.kind !== 'file' || (await inspecting.find(to, call))?.kind === 'directory')
          throw new FsError('EINVAL', 'a directory cannot be exchanged');
        await renaming.exchange(from.key, to.key, call);
      } else if (found.kind === 'directory') await renameDirectory(this.#parts, `${from.key}/`, directoryAt(to), call);
      else await renaming.rename(from.key, to.key, mode === 'replace', call);
      this.#keepShadow(to);
      locks.wake();
    });
  }

  /** Ends the mount's work. False if something could not be stored. */
  close(): Promise<boolean> {
    return stop(this.#parts);
  }

  #at<T>(path: string, caller: Caller, work: (location: Location, call: FsCall) => Promise<T>): Promise<T> {
    return this.#parts.waits.serve(caller, async (call) => work(await this.#locate(path, call), call));
  }

  async #change<T>(path: string, caller: Caller, work: (key: string, call: FsCall) => Promise<T>): Promise<T> {
    this.#assertWritable(path);
    return this.#at(path, caller, ({ key }, call) => work(key, call));
  }

  #assertWritable(path: string): void {
    if (this.#parts.options.readOnly) throw new FsError('EROFS', 'the mount is read-only');
    if (isControlPath(path)) throw new FsError('EROFS', 'the control directory is read-only');
  }

  async #locate(path: string, call: Call): Promise<Location> {
    const location = await locate(this.#parts.view, path, call);
    if (!location) throw notFound();
    return location;
  }

  async #locateDirectory(path: string, call: Call): Promise<string> {
    return path === '/' ? '' : `${(await this.#locate(path, call)).key}/`;
  }

  async #locateNew(path: string, call: Call): Promise<Location> {
    this.#assertWritable(path);
    assertNameFits(path);
    if (path.includes('\uFFFD')) throw new FsError('EILSEQ', 'a name must be valid UTF-8');
    const location = await locate(this.#parts.view, path, call);
    if (!location) throw new FsError('EINVAL', 'the name ends like an escaped name, but is not the escape of any key');
    return location;
  }

  #keepShadow({ key, shadowed }: Location): void {
    if (shadowed) this.#parts.directories.keepBesideKey(`${key}/`);
  }
}

function directoryAt({ key, shadowed }: Location): string {
  if (shadowed) throw new FsError('EINVAL', 'only a file can have a name that ends in %kvfs-value');
  return `${key}/`;
}

function assertNameFits(path: string): void {
  if (isTooLong(path.slice(path.lastIndexOf('/') + 1)))
    throw new FsError('ENAMETOOLONG', 'a name has at most 255 bytes');
}
