import { constants } from 'node:fs';
import { DeniedError, InvalidKeyError, LockedError, orDenial } from '../../store/errors.js';
import { dirOf } from '../../store/keys.js';
import type { Call, Entry, KvStore } from '../../store/store.js';
import { Budget } from '../budget.js';
import type { Process } from '../callers/processes.js';
import { isCopier } from '../callers/programs.js';
import type { Journal } from '../control/journal.js';
import { FsError } from '../errno.js';
import { Draft } from '../files/draft.js';
import type { File } from '../files/file.js';
import type { Files } from '../files/files.js';
import type { Handle } from '../files/handle.js';
import type { Saves } from '../files/saves.js';
import { draftOf, isBoundForStore, type Scratch } from '../files/state.js';
import { HOLD, LIMITS } from '../limits.js';
import type { FilesystemOptions } from '../options.js';
import type { Waits } from '../waits.js';
import { isEvident, scratchNameOf, type Creation, type ScratchName } from './patterns.js';
import type { RecentReads } from './reads.js';

export interface ScratchParts {
  store: KvStore;
  files: Files;
  saves: Saves;
  reads: RecentReads;
  journal: Journal;
  waits: Waits;
  options: FilesystemOptions;
}

/** Files that are held back from the store: which are, within what bounds, and for how long. */
export class ScratchFiles {
  readonly budget = new Budget(LIMITS.scratchBytes, 'scratch files');
  readonly #parts: ScratchParts;
  readonly #lastWrites = new WeakMap<File, { to: number; thread: number }>();

  constructor(parts: ScratchParts) {
    this.#parts = parts;
  }

  /** Oldest first. */
  get all(): File[] {
    return this.#parts.files.below('').filter(({ scratch }) => scratch);
  }

  nameOf(key: string, creation?: Creation): ScratchName | undefined {
    return this.#parts.options.scratch === 'none' ? undefined : scratchNameOf(key, creation);
  }

  /** Decides whether a new name is held back. Without `creation` it comes from a rename. */
  async judge(
    name: ScratchName,
    creation: Creation | undefined,
    creator: Process | undefined,
    find: (key: string) => Promise<Entry | undefined>,
  ): Promise<Scratch | undefined> {
    const { kind, serves } = name;
    const createdAt = performance.now();
    if (kind === 'swap') return { kind, createdAt };
    if ((creation?.flags ?? 0) & constants.O_APPEND || (kind === 'backup' && isCopier(creator))) return undefined;
    const isSure = isEvident(name, creation);
    if (!isSure && name.needs === 'exclusive') return undefined;
    const sibling = serves === undefined ? undefined : await find(serves);
    if (!isSure && !sibling) return undefined;
    return { kind, createdAt, serves: serves === undefined ? undefined : { key: serves, version: sibling?.version } };
  }

  /** Refuses a temporary file early if the token can write neither it nor the key that it seems meant for. */
  async checkWrite(key: string, scratch: Scratch, call: Call): Promise<void> {
    const { store, reads } = this.#parts;
    if (!store.checkWrite || !isBoundForStore(scratch)) return;
    // A lock, or a name that the store forbids, says nothing about the name that the file will end up with.
    const ask = async (name: string): Promise<void> =>
      store.checkWrite?.(name, call).catch((error: unknown) => {
        if (!(error instanceof LockedError || error instanceof InvalidKeyError)) throw error;
      });
    for (const candidate of new Set([scratch.serves?.key, reads.latestIn(dirOf(key))])) {
      if (candidate !== undefined && !((await orDenial(ask(candidate))) instanceof DeniedError)) return;
    }
    await ask(key);
  }

  /** Makes room for one more, and gives its draft. Editors' old backups go first, since nobody removes them. */
  allocate(bytes: Buffer): Draft {
    const { files, options } = this.#parts;
    const { all } = this;
    let count = all.length;
    for (const file of all) {
      if (count < LIMITS.scratchFiles && this.budget.used + bytes.length <= LIMITS.scratchBytes) break;
      if (file.scratch?.kind !== 'copy' || file.handles.size > 0) continue;
      options.log.warn("dropped an editor's backup to make room", { key: file.key });
      files.remove(file.key);
      count--;
    }
    if (count >= LIMITS.scratchFiles)
      throw new FsError('ENOSPC', `a mount holds at most ${LIMITS.scratchFiles} scratch files`);
    return new Draft(this.budget, bytes, true);
  }

  writerLeft({ file, opener }: Handle): void {
    if (!file.scratch) return;
    this.#lastWrites.set(file, { to: performance.now(), thread: opener?.pid ?? 0 });
    this.storeLater(file);
  }

  /** The version of `key` that a held file was made from, as far as can be told. */
  sourceOf(file: File, key: string): { version: string | undefined } | undefined {
    const { scratch } = file;
    if (!scratch) return undefined;
    const lastWrite = this.#lastWrites.get(file) ?? { to: performance.now(), thread: 0 };
    const version = this.#parts.reads.sourceOf(key, { from: scratch.createdAt, ...lastWrite });
    return version !== undefined ? { version } : scratch.serves?.key === key ? scratch.serves : undefined;
  }

  /** Stores a temporary or backup file unless it is renamed, removed or written in time. */
  storeLater(file: File): void {
    if (isDue(file)) this.#parts.waits.later(file, HOLD, () => this.#store(file));
  }

  /** Stores those that wait, without waiting for their time. */
  async storeAll(): Promise<void> {
    await Promise.all(this.all.map((file) => this.#store(file)));
  }

  /** From now on the backup stays in memory. */
  keepAsCopy(backup: File, key: string, { version }: Entry): void {
    if (!backup.scratch) return;
    this.#parts.waits.cancel(backup);
    backup.hold({ ...backup.scratch, kind: 'copy', serves: { key, version }, createdAt: performance.now() });
  }

  /** A save of `key` begins. A held copy of its value under a backup name is the editor's, and not meant for the store. */
  adoptBackups(key: string, entry: Entry): void {
    for (const file of this.#parts.files.below(key)) {
      const isBackup = file.scratch?.kind === 'backup' && file.scratch.serves?.key === key;
      if (isBackup && draftOf(file.state)?.bytes.equals(entry.value)) this.keepAsCopy(file, key, entry);
    }
  }

  /** The version of `key` that an editor has just set aside, if it has. */
  freshCopyOf(key: string): Scratch['serves'] {
    const since = performance.now() - this.#parts.options.timeout - HOLD;
    const isFreshCopy = ({ scratch }: File): boolean =>
      scratch?.kind === 'copy' && scratch.serves?.key === key && scratch.createdAt > since;
    return this.#parts.files.below(key).findLast(isFreshCopy)?.scratch?.serves;
  }

  /** No caller waits for the result, so a failure goes to the journal. */
  #store(file: File): Promise<void> {
    const { files, saves, journal, waits } = this.#parts;
    waits.cancel(file);
    return files.inTurn([file], undefined, async () => {
      if (!isDue(file)) return;
      const startedAt = performance.now();
      try {
        await saves.storeHeld(file, undefined, waits.call());
        files.prune(file);
      } catch (error) {
        journal.failed('save', `/${file.key}`, error, startedAt);
        files.remove(file.key);
      }
    });
  }
}

/** Readers do not keep a file held. */
function isDue(file: File): boolean {
  const { scratch, handles } = file;
  return scratch !== undefined && file.isBoundForStore && ![...handles].some(({ writes }) => writes);
}
