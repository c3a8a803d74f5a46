import { beforeDeadline, callWithin, fresh } from '../../store/call.js';
import type { CachedStore } from '../../store/cache/cache.js';
import type { FsCall } from '../call.js';
import { statOf, type Owner, type Stat } from '../stat.js';
import type { Waits } from '../waits.js';
import type { Files } from './files.js';
import type { Handle } from './handle.js';
import type { Handles } from './handles.js';
import { draftOf } from './state.js';

export interface ReadingParts {
  store: CachedStore;
  files: Files;
  handles: Handles;
  waits: Waits;
  options: Owner;
}

/** In ms: how often a handle at the end of its file asks the store for more, and how long it waits to hear. */
const FOLLOW = { every: 100, patience: 500 };

/** What a handle shows, and when it moves on to a newer version. */
export class Reading {
  readonly #parts: ReadingParts;

  constructor(parts: ReadingParts) {
    this.#parts = parts;
  }

  /** Gives a view that is good until the next write. */
  read(handle: Handle, position: number, length: number): Buffer | Promise<Buffer> {
    if (handle.version || !draftOf(handle.file.state)?.replaces) handle.hasRead = true;
    const following = position < handle.bytes.length ? undefined : this.follow(handle);
    const slice = (): Buffer => handle.bytes.subarray(position, position + length);
    return following ? following.then(slice) : slice();
  }

  stat(handle: Handle): Stat {
    const { files, options } = this.#parts;
    const { file, version } = handle;
    return statOf('file', options, {
      size: handle.bytes.length,
      mtime: version ? handle.mtime : file.mtime,
      number: handle.oldNumber ?? files.numbers.of(file.key),
      entry: version ?? file.state.entry,
      isRemoved: file.state.kind === 'removed',
    });
  }

  /** Moves a reader on if another client has extended its version. It never fails, since the reader has what it needs. */
  follow(handle: Handle): Promise<void> | undefined {
    const { store, files, waits } = this.#parts;
    const { file, version } = handle;
    const { key } = file;
    if (!version || handle.writes || handle.oldNumber !== undefined || file.state.kind !== 'stored') return undefined;
    const askedAt = performance.now();
    const known = store.peek(key)?.entry;
    if (known?.version === version.version) return undefined;
    if (known) return void files.notice(file, known, askedAt);
    if (askedAt - handle.currentAt < FOLLOW.every) return undefined;
    handle.currentAt = askedAt;
    const asking = store.get(key, waits.call()).then((entry) => {
      if (file.key === key && file.state.kind === 'stored') files.notice(file, entry, askedAt);
    });
    return beforeDeadline(asking, callWithin(FOLLOW.patience)).catch(() => {});
  }

  /** Moves a handle to the newest version of its key, once the changes before it are in the store. */
  moveOn(handle: Handle, call: FsCall): Promise<void> {
    const { store, files, handles } = this.#parts;
    return files.inTurn([handle.file, handle.file.key], call, async () => {
      const { key, state } = handle.file;
      const named = files.get(key);
      // Bytes that were written to a removed file are that file's alone.
      if (handle.isSaving || (state.kind === 'removed' && state.draft)) return;
      if (named?.scratch) {
        if (named !== handle.file) handles.transfer(handle, named);
        handle.oldNumber = undefined;
        return handle.show(undefined);
      }
      if (named?.isLocal) return;
      const entry = await store.get(key, fresh(call));
      if (!entry) return;
      const file = files.ensure(key);
      if (file !== handle.file) handles.transfer(handle, file);
      // Its old version must not count as left behind, which would give the name a new number.
      handle.oldNumber ??= 0;
      files.learn(file, entry);
      handle.oldNumber = undefined;
      handle.show(handle.writes ? undefined : entry, files.mtimes.of(key, entry));
    });
  }
}
