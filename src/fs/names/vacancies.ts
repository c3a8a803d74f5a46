import { LRUCache } from 'lru-cache';
import { applyOnce } from '../../store/apply.js';
import { moveKeys } from '../../store/move.js';
import type { Call, Entry, KvStore } from '../../store/store.js';
import { hasEnded, type Process } from '../callers/processes.js';
import { recreatesAfterBackup } from '../callers/programs.js';
import type { Journal } from '../control/journal.js';
import type { File } from '../files/file.js';
import type { Files } from '../files/files.js';
import { HOLD, LIMITS } from '../limits.js';
import type { FilesystemOptions } from '../options.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import type { Waits } from '../waits.js';

export interface VacanciesParts {
  store: KvStore;
  files: Files;
  scratchFiles: ScratchFiles;
  journal: Journal;
  waits: Waits;
  options: FilesystemOptions;
}

/** A key that looks deleted here while the store still has it, because a save is likely to replace it. */
export interface Mask {
  readonly entry: Entry;
  /**
   * - `replace`: unlinked by a program that only does so to create it again. If that never happens, the key stays.
   * - `unlink`: unlinked by one that may do either. It is deleted once the program has ended or moved on.
   * - `aside`: renamed to a backup name. The rename is carried out unless the name is taken again.
   */
  readonly cause: 'replace' | 'unlink' | 'aside';
  readonly process?: Process;
  /** The file that it was renamed to, if that is held. */
  readonly backup?: File;
}

/** A key that was deleted from the store a moment ago, maybe to be created again. */
interface Grave {
  readonly entry: Entry;
  /** Only this process can be replacing it. Without one, any can. */
  readonly pid: number | undefined;
}

/** Names that were vacated a moment ago. If one is taken again, the two steps are one update of its key. */
export class Vacancies {
  readonly #parts: VacanciesParts;
  readonly #masks = new Map<string, Mask>();
  readonly #graves = new LRUCache<string, Grave>({
    maxSize: LIMITS.unsavedBytes,
    sizeCalculation: ({ entry }) => entry.value.length + 1024,
    dispose: (grave) => this.#parts.waits.cancel(grave),
  });

  constructor(parts: VacanciesParts) {
    this.#parts = parts;
  }

  get masks(): ReadonlyMap<string, Mask> {
    return this.#masks;
  }

  /** Shows `key` as deleted, until it is taken again or `delay` ms are over. */
  mask(key: string, mask: Mask, delay = HOLD): void {
    const { waits, options } = this.#parts;
    const { cause, process } = mask;
    this.#masks.set(key, mask);
    // A program that is known to take the second step may be slow about it.
    const isSure = cause === 'replace' || isEditorsBackup(mask);
    const isOver = process && (isSure || cause === 'unlink') ? (): boolean => hasEnded(process) : undefined;
    waits.later(mask, isSure ? options.timeout + delay : delay, () => this.#expire(key, mask), isOver);
  }

  /** Calls a removal off, since the key is being replaced or stays. An editor's backup of it stays in memory. */
  unmask(key: string): Mask | undefined {
    const mask = this.#masks.get(key);
    if (!mask) return undefined;
    this.#masks.delete(key);
    this.#parts.waits.cancel(mask);
    if (mask.backup?.scratch?.kind === 'aside') this.#parts.scratchFiles.keepAsCopy(mask.backup, key, mask.entry);
    return mask;
  }

  bury(key: string, entry: Entry, pid: number | undefined): void {
    if (this.#parts.options.scratch === 'none') return;
    const grave = { entry, pid };
    this.#graves.set(key, grave);
    this.#parts.waits.later(grave, HOLD, () => Promise.resolve(void this.#graves.delete(key)));
  }

  /** What `key` held until a moment ago, if `process` is replacing it. */
  exhume(key: string, process: Process | undefined): Entry | undefined {
    const grave = this.#graves.get(key);
    this.#graves.delete(key);
    return grave && (grave.pid === undefined || grave.pid === process?.pid) ? grave.entry : undefined;
  }

  /** Carries out the rename that made this backup, before anything else happens to the backup. */
  async settleBackup(key: string, exceptOf?: string): Promise<void> {
    const { scratch } = this.#parts.files.get(key) ?? {};
    const origin = scratch?.kind === 'aside' ? scratch.serves?.key : undefined;
    if (origin !== undefined && origin !== exceptOf) await this.carryOut(origin);
  }

  /** Carries out all removals below `dir`. */
  async settleBelow(dir: string, call: Call): Promise<void> {
    await Promise.all([...this.#masks.keys()].filter((key) => key.startsWith(dir)).map((key) => this.carryOut(key)));
    await this.#parts.files.settleBelow(dir, call);
  }

  /** The mount ends. A program that is between the two steps of a save can take no second, so its key stays. */
  async settleAll(isStopping: boolean): Promise<void> {
    await Promise.all([...this.#masks].map(([key, mask]) => this.#expire(key, mask, isStopping)));
    this.#graves.clear();
  }

  /** Deletes or moves a masked key now. On failure the key shows again, and the log says why. */
  carryOut(key: string): Promise<void> {
    const { store, files, scratchFiles, journal, waits } = this.#parts;
    const mask = this.#masks.get(key);
    if (!mask) return Promise.resolve();
    const { entry, backup, cause, process } = mask;
    return files.inTurn(backup ? [key, backup] : [key], undefined, async () => {
      if (this.#masks.get(key) !== mask) return;
      const startedAt = performance.now();
      try {
        if (backup?.scratch?.kind !== 'aside') {
          await applyOnce(store, [{ key, base: entry, value: undefined }], waits.call());
        } else {
          const move = { from: key, source: entry, to: backup.key, target: undefined };
          const [moved] = (await moveKeys(store, [move], waits.call())) as [Entry];
          backup.committed(moved, moved.value, undefined, files.mtimes.of(backup.key, moved));
          files.prune(backup);
        }
        this.bury(key, entry, cause === 'aside' ? undefined : process?.pid);
      } catch (error) {
        journal.failed(backup ? 'rename' : 'unlink', `/${key}`, error, startedAt);
        if (backup?.scratch?.kind === 'aside') {
          backup.hold({ ...backup.scratch, kind: 'backup' });
          scratchFiles.storeLater(backup);
        }
      } finally {
        this.unmask(key);
      }
    });
  }

  #expire(key: string, mask: Mask, isStopping = false): Promise<void> {
    const { files, options } = this.#parts;
    const { cause, process } = mask;
    const isGone = process !== undefined && hasEnded(process);
    const stays = cause === 'replace' || (process !== undefined && (isGone ? isEditorsBackup(mask) : isStopping));
    if (!stays) return this.carryOut(key);
    return files.inTurn([key], undefined, () => {
      if (this.#masks.get(key) !== mask) return;
      this.unmask(key);
      options.log.warn('kept a key that a program removed for a save, and did not write again', {
        key,
        program: process?.name,
      });
    });
  }
}

function isEditorsBackup({ cause, process }: Mask): boolean {
  return cause === 'aside' && process !== undefined && recreatesAfterBackup(process);
}
