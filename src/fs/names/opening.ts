import { constants } from 'node:fs';
import { assertChangeable } from '../../store/apply.js';
import { InvalidValueError } from '../../store/errors.js';
import { dirOf } from '../../store/keys.js';
import type { Entry, KvStore } from '../../store/store.js';
import { assertWanted, type FsCall } from '../call.js';
import { processOf, recentProcessOf, type Process } from '../callers/processes.js';
import type { KeptDirectories } from '../directories/kept.js';
import { errnoOf, exists, FsError, notFound } from '../errno.js';
import { EMPTY } from '../files/draft.js';
import type { File } from '../files/file.js';
import type { Files } from '../files/files.js';
import { opensForWriting, type Handle } from '../files/handle.js';
import type { Handles } from '../files/handles.js';
import type { Saves } from '../files/saves.js';
import type { Scratch } from '../files/state.js';
import { isLockName, type Creation } from '../scratch/patterns.js';
import type { RecentReads } from '../scratch/reads.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import type { Vacancies } from './vacancies.js';
import type { View } from './view.js';

const { O_EXCL, O_TRUNC, O_WRONLY } = constants;

export interface OpeningParts {
  store: KvStore;
  view: View;
  files: Files;
  handles: Handles;
  saves: Saves;
  directories: KeptDirectories;
  vacancies: Vacancies;
  scratchFiles: ScratchFiles;
  reads: RecentReads;
}

/** An open for writing must hear from the store. An answer this young, from the lookup just before, counts. */
const JUST_NOW = 100;

/** Opens and creates files. Shells ignore the result of `close`, so whatever can be refused is refused here. */
export class Opening {
  readonly #parts: OpeningParts;

  constructor(parts: OpeningParts) {
    this.#parts = parts;
  }

  /** `seen` is a version that this very call has been shown already. A reader gets that one. */
  async read(key: string, flags: number, call: FsCall, seen?: Entry): Promise<Handle> {
    const { view, files, handles, reads } = this.#parts;
    if (files.isBusy(key)) await files.settle([key], call);
    const askedAt = performance.now();
    const entry = seen ?? (await view.get(key, call));
    assertWanted(call.caller);
    const known = files.get(key);
    if (known && !known.isLocal && !seen) files.notice(known, entry, askedAt);
    if (!entry) throw notFound();
    handles.assertRoom(entry);
    const handle = handles.add(known ?? files.ensure(key), flags);
    if (known?.scratch) return handle;
    handle.show(entry, files.mtimes.of(key, entry));
    if (!known?.isLocal) reads.opened(key, entry.version, call.caller.thread);
    return handle;
  }

  async write(key: string, flags: number, call: FsCall): Promise<Handle> {
    const { view, files, vacancies } = this.#parts;
    if (files.get(key)?.scratch) await vacancies.settleBackup(key);
    const opener = recentProcessOf(call.caller.thread);
    const permission = files.get(key)?.scratch ? undefined : this.#checkWrite(key, call);
    return files.inTurn([key], call, async () => {
      if (files.get(key)?.isLocal) return this.#add(key, flags, opener, call);
      const entry = await view.get(key, { ...call, maxAge: JUST_NOW });
      if (!entry) throw notFound();
      return this.#writeStored(key, entry, flags, opener, permission, call);
    });
  }

  /** Opens the file that a handle has, as through `/proc/PID/fd`, if it has no name any more. */
  reopen({ file, version, mtime, oldNumber }: Handle, flags: number, call: FsCall): Handle {
    const { handles } = this.#parts;
    handles.assertRoom(undefined);
    const handle = Object.assign(handles.add(file, flags, processOf(call.caller.thread)), { oldNumber });
    handle.show(version, mtime);
    return this.#truncating(handle);
  }

  /** `open` with O_CREAT, of a name that was missing when it was looked up. */
  async create(key: string, creation: Creation, call: FsCall): Promise<Handle> {
    const { view, files, vacancies, scratchFiles, directories } = this.#parts;
    const { flags } = creation;
    // These replace no value: they are stored at once, below.
    if (!opensForWriting(flags) || isLockName(key)) await vacancies.carryOut(key);
    const opener = processOf(call.caller.thread);
    return files.inTurn([key], call, async () => {
      if (files.get(key)?.isLocal && flags & O_EXCL) throw exists();
      if (files.get(key)?.isLocal) return this.#add(key, flags, opener, call);
      const mask = vacancies.masks.get(key);
      if (mask) return this.#begin(key, mask.entry, flags, opener, call);

      const name = scratchFiles.nameOf(key, creation);
      const permission = name ? undefined : this.#checkWrite(key, call);
      const [entry, scratch] = await Promise.all([
        view.stored(key, { ...call, maxAge: JUST_NOW }, name !== undefined),
        name && scratchFiles.judge(name, creation, opener, (other) => this.#sibling(other, call)),
      ]);
      if (entry && flags & O_EXCL) throw exists();
      if (entry && !opensForWriting(flags)) return this.#show(key, entry, flags, call);
      if (entry) return this.#writeStored(key, entry, flags, opener, permission ?? this.#checkWrite(key, call), call);
      if (scratch) await scratchFiles.checkWrite(key, scratch, call);
      else await (permission ?? this.#checkWrite(key, call))();

      const handle = scratch
        ? this.#hold(key, scratch, EMPTY, call, () => this.#add(key, flags, opener, call))
        : this.#begin(key, undefined, flags, opener, call);
      directories.keep(dirOf(key));
      files.mtimes.touchDirectory(dirOf(key));
      // A lock must exclude other mounts, and a handle that cannot write has no save to wait for.
      if (!scratch && ((flags & O_EXCL && isLockName(key)) || !handle.writes)) await this.#storeNow(handle, call);
      else if (scratch && handle.writes) handle.file.edit(handle, false);
      else if (scratch) scratchFiles.storeLater(handle.file);
      return handle;
    });
  }

  /** Holds a file that was just created and is still empty, if the whole of its `creation` is evidence for that. */
  judgeAgain({ file, opener }: Handle, creation: Creation, call: FsCall): Promise<void> {
    const { files, scratchFiles } = this.#parts;
    return files.inTurn([file], call, async () => {
      const { state } = file;
      // A file that replaces a key, or takes the place of one, is a save under that name.
      if (state.kind !== 'edited' || state.entry || state.formerly || state.draft.isWritten) return;
      const name = scratchFiles.nameOf(file.key, creation);
      const scratch = name && (await scratchFiles.judge(name, creation, opener, (key) => this.#sibling(key, call)));
      if (scratch) file.hold(scratch, scratchFiles.allocate(EMPTY));
    });
  }

  /** Only emacs's lock is a symlink that kvfs can hold. */
  link(key: string, target: string, call: FsCall): Promise<void> {
    const { view, files, scratchFiles, directories } = this.#parts;
    if (scratchFiles.nameOf(key)?.kind !== 'swap') throw new FsError('ENOTSUP', 'the store has no symbolic links');
    return files.inTurn([key], call, async () => {
      if (files.get(key)?.isLocal || (await view.stored(key, call, true))) throw exists();
      this.#hold(key, { kind: 'link', createdAt: performance.now() }, Buffer.from(target), call, () => {});
      directories.keep(dirOf(key));
    });
  }

  #sibling(key: string, call: FsCall): Promise<Entry | undefined> {
    const { view, files } = this.#parts;
    return files.get(key)?.isLocal ? view.get(key, call) : view.stored(key, call, true);
  }

  /** Asks at once, and gives a function that throws the refusal. */
  #checkWrite(key: string, call: FsCall): () => Promise<void> {
    const asked = this.#parts.store.checkWrite?.(key, call) ?? Promise.resolve();
    asked.catch(() => {});
    return () => asked;
  }

  async #writeStored(
    key: string,
    entry: Entry,
    flags: number,
    opener: Process | undefined,
    permission: (() => Promise<void>) | undefined,
    call: FsCall,
  ): Promise<Handle> {
    const { files, handles, scratchFiles, reads } = this.#parts;
    scratchFiles.adoptBackups(key, entry);
    assertChangeable(entry);
    await permission?.();
    assertWanted(call.caller);
    handles.assertRoom(entry);
    files.learn(files.ensure(key), entry);
    if (!(flags & (O_WRONLY | O_TRUNC))) reads.opened(key, entry.version, call.caller.thread);
    return this.#add(key, flags, opener, call);
  }

  #show(key: string, entry: Entry, flags: number, call: FsCall): Handle {
    const handle = this.#add(key, flags, undefined, call);
    handle.show(entry, this.#parts.files.mtimes.of(key, entry));
    return handle;
  }

  #add(key: string, flags: number, opener: Process | undefined, call: FsCall): Handle {
    const { files, handles } = this.#parts;
    assertWanted(call.caller);
    handles.assertRoom(undefined);
    return this.#truncating(handles.add(files.ensure(key), flags, opener));
  }

  #truncating(handle: Handle): Handle {
    if (handle.writes && handle.flags & O_TRUNC) handle.file.edit(handle, true);
    return handle;
  }

  /** Begins the save of a new name. With `masked`, the store still has the key, and the save replaces its value. */
  #begin(key: string, masked: Entry | undefined, flags: number, opener: Process | undefined, call: FsCall): Handle {
    const { files, handles, vacancies } = this.#parts;
    assertWanted(call.caller);
    handles.assertRoom(undefined);
    vacancies.unmask(key);
    const file = this.#vacate(key);
    files.learn(file, masked);
    const handle = handles.add(file, flags, opener);
    const creation = { isExclusive: (flags & O_EXCL) !== 0, formerly: vacancies.exhume(key, opener) };
    file.edit(handle, masked !== undefined || (flags & O_TRUNC) !== 0, creation);
    return handle;
  }

  #hold<T>(key: string, scratch: Scratch, bytes: Buffer, call: FsCall, then: () => T): T {
    const { handles, scratchFiles } = this.#parts;
    assertWanted(call.caller);
    handles.assertRoom(undefined);
    const draft = scratchFiles.allocate(bytes);
    this.#vacate(key).hold(scratch, draft);
    return then();
  }

  /** Handles to a key of this name that another client has deleted belong to another file. */
  #vacate(key: string): File {
    const { files } = this.#parts;
    if (![...(files.get(key)?.handles ?? [])].some(({ writes }) => writes)) files.remove(key);
    return files.ensure(key);
  }

  async #storeNow(handle: Handle, call: FsCall): Promise<void> {
    const { saves, handles } = this.#parts;
    const { file } = handle;
    const modify = (current: Entry | undefined): Buffer => {
      if (current && handle.flags & O_EXCL) throw exists();
      return current?.value ?? EMPTY;
    };
    const { formerly } = file.state.kind === 'edited' ? file.state : {};
    try {
      await saves.write(file.key, { base: undefined, modify, flags: formerly?.flags }, file, call);
    } catch (error) {
      // A store that takes no empty value hears of the file when it is saved.
      if (error instanceof InvalidValueError && handle.writes) return;
      if (errnoOf(error) !== 'EEXIST') await saves.giveUp(handle, error);
      file.abandon(error);
      handles.drop(handle);
      throw error;
    }
  }
}
