import { setTimeout as sleep } from 'node:timers/promises';
import { callWithin, withGrace } from '../store/call.js';
import { dirOf, parentOf } from '../store/keys.js';
import { hasChildren, type Call, type KvStore } from '../store/store.js';
import { isTooLong } from '../tree/names.js';
import { locate, type Location } from '../tree/tree.js';
import { createContext, type Context } from './context.js';
import { Control, isControlPath } from './control.js';
import { Deferred } from './deferred.js';
import { FsError, notFound } from './errno.js';
import { Handles } from './handles.js';
import { Inspector } from './inspector.js';
import type { Journal } from './journal.js';
import { HOLD } from './limits.js';
import { opensForWriting } from './open-file.js';
import { Opener } from './opener.js';
import type { FilesystemOptions } from './options.js';
import { Remover } from './remover.js';
import { renameDirectory } from './rename-directory.js';
import { FileRenamer } from './rename-file.js';
import { Saver } from './saver.js';
import { scratchNameOf } from './scratch-names.js';
import { directoryStat, type DirectoryEntry, type Stat } from './stat.js';

/**
 * A store as files. Paths start with a slash. Like a kernel, the caller looks a name up before it creates or changes it.
 * This class turns paths into keys, and leaves the work to the parts.
 */
export class Filesystem {
  readonly handles: Handles;
  readonly #context: Context;
  readonly #deferred: Deferred;
  readonly #saver: Saver;
  readonly #opener: Opener;
  readonly #remover: Remover;
  readonly #renamer: FileRenamer;
  readonly #inspector: Inspector;
  readonly #control: Control;

  constructor(store: KvStore, options: FilesystemOptions) {
    const context = (this.#context = createContext(store, options));
    this.#deferred = new Deferred(context);
    this.#saver = new Saver(context);
    this.handles = new Handles(context, this.#saver, this.#deferred);
    this.#opener = new Opener(context, this.handles, this.#deferred);
    this.#remover = new Remover(context, this.#deferred);
    this.#renamer = new FileRenamer(context, this.#saver, this.#deferred);
    this.#inspector = new Inspector(context);
    this.#control = new Control(context, this.handles);
  }

  get journal(): Journal {
    return this.#context.journal;
  }

  /** Gives `undefined` if nothing is there. */
  async stat(path: string): Promise<Stat | undefined> {
    const { options, mtimes, overlay } = this.#context;
    if (path === '/') return directoryStat(options, mtimes.ofDirectory(''));
    if (isControlPath(path)) return this.#control.stat(path);
    const call = this.#call();
    const location = await locate(overlay, path, call);
    if (!location) {
      assertNameFits(path);
      return undefined;
    }
    // Nothing looks a name up between libfuse's hiding and its rename, so this one was unlinked.
    if (overlay.masks.get(location.key)?.hidden) await this.#deferred.carryOut(location.key, call);
    const settling = this.handles.settle(location.key, call);
    if (settling) await settling;
    return this.#inspector.stat(location, call);
  }

  statHandle(id: number): Stat {
    return this.#inspector.statHandle(this.handles.get(id));
  }

  /** Refuses a directory that may be passed through but not listed. */
  async opendir(path: string): Promise<void> {
    const call = this.#call();
    if (!isControlPath(path)) await hasChildren(this.#context.overlay, await this.#locateDirectory(path, call), call);
  }

  async readdir(path: string): Promise<DirectoryEntry[]> {
    if (isControlPath(path)) return this.#control.readdir(path);
    const call = this.#call();
    return this.#inspector.readdir(await this.#locateDirectory(path, call), call);
  }

  async readlink(path: string): Promise<string> {
    return this.#inspector.readlink((await this.#locate(path, this.#call())).key);
  }

  async attributes(path: string): Promise<Map<string, string>> {
    if (path === '/' || isControlPath(path)) return new Map();
    const call = this.#call();
    return this.#inspector.attributes(await this.#locate(path, call), call);
  }

  async open(path: string, flags: number): Promise<number> {
    if (opensForWriting(flags)) this.#assertWritable(path);
    if (isControlPath(path)) return this.#control.open(path, flags);
    const call = this.#call();
    return this.#opener.open((await this.#locate(path, call)).key, flags, call);
  }

  /** `fsync` of the status file stores all that is held, so that `kvfs unmount` can report on it. */
  async fsync(id: number): Promise<void> {
    if (this.handles.get(id).node !== this.#control.statusNode) return this.handles.fsync(id);
    if (!(await this.#withoutErrors(() => this.#deferred.settle('', this.#call(), 'everything')))) {
      throw new FsError('EIO', 'held files could not be stored');
    }
  }

  async create(path: string): Promise<void> {
    const call = this.#call();
    const location = await this.#locateNew(path, call);
    await this.#opener.create(location.key, call);
    this.#keepShadow(location);
  }

  async symlink(target: string, path: string): Promise<void> {
    const call = this.#call();
    await this.#opener.link((await this.#locateNew(path, call)).key, target, call);
  }

  async truncate(path: string, size: number): Promise<void> {
    const { overlay } = this.#context;
    const call = this.#call();
    const key = await this.#keyToChange(path, call);
    const entry = await this.#opener.entryToChange(key, call);
    if (!entry) throw notFound();
    const node = overlay.nodeFor(key);
    await this.#saver.resize(node, node.isNew ? undefined : entry, size, call).finally(() => overlay.prune(node));
  }

  async unlink(path: string): Promise<void> {
    const call = this.#call();
    const key = await this.#keyToChange(path, call);
    // A hidden file goes with its last handle, which is before libfuse unlinks it.
    if (scratchNameOf(key)?.kind === 'hidden' && !(await this.#context.overlay.stored(key, call, true))) return;
    await this.#remover.unlink(key, call);
    this.#forgetMtime(key);
  }

  async mkdir(path: string): Promise<void> {
    const { overlay, mtimes } = this.#context;
    const { key, shadowed } = await this.#locateNew(path, this.#call());
    if (shadowed) throw new FsError('EINVAL', 'only a file can have a name that ends in %kvfs-value');
    overlay.assertRoomForDirectory(`${key}/`);
    overlay.keepDirectory(`${key}/`);
    mtimes.touchDirectory(parentOf(`${key}/`));
  }

  async rmdir(path: string): Promise<void> {
    const call = this.#call();
    await this.#remover.rmdir(`${await this.#keyToChange(path, call)}/`, call);
  }

  async rename(fromPath: string, toPath: string): Promise<void> {
    const { overlay, mtimes } = this.#context;
    const call = this.#call();
    const from = await this.#keyToChange(fromPath, call);
    const to = await this.#locateNew(toPath, call);
    if (scratchNameOf(to.key)?.kind === 'hidden') return this.#remover.hide(from, to.key, call);
    if (from === to.key) throw new FsError('EINVAL', 'both names stand for one key');

    const found = await this.#inspector.find(await this.#locate(fromPath, call), call);
    if (!found) throw notFound();
    if (found.kind === 'opaque') throw found.denial;
    if (found.kind === 'directory') {
      if (to.shadowed) throw new FsError('EINVAL', 'only a file can have a name that ends in %kvfs-value');
      await this.#remover.assertEmpty(`${to.key}/`, call);
      await this.#deferred.settle(`${from}/`, call, 'removals');
      return renameDirectory(this.#context, `${from}/`, `${to.key}/`, call);
    }
    await this.#renamer.rename(from, to.key, call);
    this.#forgetMtime(from);
    this.#keepShadow(to);
    for (const dir of [dirOf(from), dirOf(to.key)]) {
      overlay.keepDirectory(dir);
      mtimes.touchDirectory(dir);
    }
  }

  /** Commits all that is pending, once writers have had a moment to finish. False if some of it failed. */
  async close(): Promise<boolean> {
    const { overlay, options, unsaved } = this.#context;
    const patience = performance.now() + HOLD;
    const isWriting = (): boolean => this.handles.all.some(({ pending, failure }) => pending !== 'nothing' && !failure);
    while (isWriting() && performance.now() < patience) await sleep(10);

    const complete = await this.#withoutErrors(async () => {
      await Promise.all(this.handles.all.map((handle) => this.handles.abandon(handle)));
      await this.#deferred.settle('', withGrace(this.#call()), 'everything');
    });
    for (const { key, scratch } of overlay.scratchFiles) {
      if (scratch?.backupOf === undefined) options.log.warn('dropped a scratch file', { key });
    }
    for (const copy of unsaved.copies.keys()) options.log.warn('dropped an unsaved copy', { copy });
    return complete;
  }

  async #withoutErrors(work: () => Promise<void>): Promise<boolean> {
    const { counters } = this.#context.options;
    const before = counters.errors;
    const finished = await work().then(
      () => true,
      () => false,
    );
    return finished && counters.errors === before;
  }

  #call(): Call {
    return callWithin(this.#context.options.timeout);
  }

  #assertWritable(path: string): void {
    if (this.#context.options.readOnly) throw new FsError('EROFS', 'the mount is read-only');
    if (isControlPath(path)) throw new FsError('EROFS', 'the control directory is read-only');
  }

  async #locate(path: string, call: Call): Promise<Location> {
    const location = await locate(this.#context.overlay, path, call);
    if (!location) throw notFound();
    return location;
  }

  async #locateDirectory(path: string, call: Call): Promise<string> {
    return path === '/' ? '' : `${(await this.#locate(path, call)).key}/`;
  }

  async #keyToChange(path: string, call: Call): Promise<string> {
    this.#assertWritable(path);
    const { key } = await this.#locate(path, call);
    await this.handles.settle(key, call);
    return key;
  }

  async #locateNew(path: string, call: Call): Promise<Location> {
    this.#assertWritable(path);
    assertNameFits(path);
    if (path.includes('\uFFFD')) throw new FsError('EILSEQ', 'a name must be valid UTF-8');
    const location = await locate(this.#context.overlay, path, call);
    if (!location) throw new FsError('EINVAL', 'the name ends like an escaped name, but is not the escape of any key');
    return location;
  }

  /** A masked key may come back at the same version, and must then have the same mtime. */
  #forgetMtime(key: string): void {
    if (!this.#context.overlay.masks.has(key)) this.#context.mtimes.forget(key);
  }

  #keepShadow({ key, shadowed }: Location): void {
    if (shadowed) this.#context.overlay.keepPlaceholder(`${key}/`);
  }
}

function assertNameFits(path: string): void {
  if (isTooLong(path.slice(path.lastIndexOf('/') + 1)))
    throw new FsError('ENAMETOOLONG', 'a name has at most 255 bytes');
}
