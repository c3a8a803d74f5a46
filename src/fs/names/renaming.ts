import { applyOnce, assertChangeable } from '../../store/apply.js';
import { fresh } from '../../store/call.js';
import { dirOf } from '../../store/keys.js';
import { copyOf, moveKeys, type Move } from '../../store/move.js';
import { retryConflicts } from '../../store/retry.js';
import type { Entry, KvStore } from '../../store/store.js';
import { assertWanted, type FsCall } from '../call.js';
import { processOf, type Process } from '../callers/processes.js';
import { isCopier } from '../callers/programs.js';
import type { Unsaved } from '../control/unsaved.js';
import type { KeptDirectories } from '../directories/kept.js';
import { errnoOf, exists, FsError, notFound } from '../errno.js';
import { EMPTY } from '../files/draft.js';
import type { File } from '../files/file.js';
import type { Files } from '../files/files.js';
import type { Saves } from '../files/saves.js';
import { draftOf, isBoundForStore } from '../files/state.js';
import type { FilesystemOptions } from '../options.js';
import { isBackupOf } from '../scratch/patterns.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import type { Vacancies } from './vacancies.js';
import type { View } from './view.js';

export interface RenamingParts {
  store: KvStore;
  view: View;
  files: Files;
  saves: Saves;
  directories: KeptDirectories;
  vacancies: Vacancies;
  scratchFiles: ScratchFiles;
  unsaved: Unsaved;
  options: FilesystemOptions;
}

interface Rename {
  readonly from: string;
  readonly to: string;
  readonly mayReplace: boolean;
  readonly process: Process | undefined;
  readonly call: FsCall;
}

/** Renames a file, and recognises the renames that are steps of a save. */
export class Renaming {
  readonly #parts: RenamingParts;
  /** The unsaved copies of files whose rename was refused. The kernel repeats a call that ends in ESTALE. */
  readonly #refused = new WeakMap<File, { to: string; copy: string | undefined }>();

  constructor(parts: RenamingParts) {
    this.#parts = parts;
  }

  async rename(from: string, to: string, mayReplace: boolean, call: FsCall): Promise<void> {
    const { files, directories, vacancies } = this.#parts;
    const rename = { from, to, mayReplace, process: processOf(call.caller.thread), call };
    await vacancies.settleBackup(from, to);
    await vacancies.settleBackup(to);
    await directories.keepThrough(dirOf(from), call, () =>
      files.inTurn([from, to], call, async () => {
        const file = files.get(from);
        if (!mayReplace && files.get(to)?.isLocal) throw exists();
        try {
          await (file?.isLocal ? this.#fromMemory(file, rename) : this.#fromStore(rename));
        } finally {
          // A masked target only made way for this rename. If that failed, it stays.
          vacancies.unmask(to);
        }
      }),
    );
    if (!vacancies.masks.has(from)) files.mtimes.forget(from);
    if (files.get(to)?.isLocal) directories.keep(dirOf(to));
    else directories.filled(to);
    for (const key of [from, to]) files.mtimes.touchDirectory(dirOf(key));
  }

  /** Lets two stored keys trade their values and flags, in one transaction. */
  exchange(one: string, other: string, call: FsCall): Promise<void> {
    const { store, view, files } = this.#parts;
    return files.inTurn([one, other], call, () =>
      retryConflicts(async () => {
        if (!store.transact || [one, other].some((key) => files.get(key)?.isLocal))
          throw new FsError('EINVAL', 'only stored keys can be exchanged, and only in a store with transactions');
        const [first, second] = await Promise.all([view.get(one, fresh(call)), view.get(other, fresh(call))]);
        if (!first || !second) throw notFound();
        assertWanted(call.caller);
        const changes = [
          { key: other, base: second, value: first.value, flags: first.flags },
          { key: one, base: first, value: second.value, flags: second.flags },
        ];
        const [atOther, atOne] = (await applyOnce(store, changes, call)) as [Entry, Entry];
        files.get(one)?.rebase(first, atOther);
        files.get(other)?.rebase(second, atOne);
        files.exchange(one, other);
      }, call),
    );
  }

  /** A file that the store has never had. It brings along what was written so far. */
  async #fromMemory(file: File, rename: Rename): Promise<void> {
    const { view, files, saves, scratchFiles } = this.#parts;
    const { from, to, process, call } = rename;
    const { scratch } = file;
    const value = draftOf(file.state)?.bytes ?? EMPTY;
    const target = await this.#target(rename);
    const name = target ? undefined : scratchFiles.nameOf(to);
    const held =
      scratch && name && (await scratchFiles.judge(name, undefined, process, (key) => view.stored(key, call, true)));
    if (scratch?.kind === 'link' && held?.kind !== 'swap')
      throw new FsError('ENOTSUP', 'the store has no symbolic links');
    assertWanted(call.caller);

    if (scratch && held) {
      if (isBoundForStore(held)) saves.assertFits(value.length);
      file.hold({ ...scratch, kind: scratch.kind === 'link' ? 'link' : held.kind, serves: held.serves });
      files.move(from, to);
      return scratchFiles.storeLater(file);
    }
    // An editor whose save has failed takes its backup back.
    const isUndo = scratch?.serves?.key === to && scratch.serves.version === target?.version;
    if (target && isUndo && !isBoundForStore(scratch) && target.value.equals(value))
      file.committed(target, target.value, undefined, files.mtimes.of(to, target));
    else await this.#publish(file, Buffer.from(value), target, rename);
    files.move(from, to);
    files.prune(file);
  }

  /** One CAS write. The key keeps its flags and history. */
  async #publish(file: File, value: Buffer, target: Entry | undefined, rename: Rename): Promise<void> {
    const { saves, vacancies, scratchFiles, unsaved, options } = this.#parts;
    const { to, mayReplace, process, call } = rename;
    const expected = (scratchFiles.sourceOf(file, to) ?? target)?.version;
    const modify = (current: Entry | undefined): Buffer => {
      if (!mayReplace && current?.version !== target?.version) throw exists();
      if (current?.version !== expected) saves.assertMayMerge([]);
      return value;
    };
    if (target) scratchFiles.adoptBackups(to, target);
    const formerly = vacancies.exhume(to, process);
    try {
      const flags = file.scratch?.flags ?? (target ? undefined : formerly?.flags);
      await saves.write(to, { base: target, modify, flags }, file, call);
    } catch (error) {
      if (errnoOf(error) === 'EEXIST') throw error;
      // sed and rsync remove their temporary file when the rename fails.
      options.counters.saveFailures++;
      const before = this.#refused.get(file);
      this.#refused.set(file, { to, copy: unsaved.keep(to, value, before?.to === to ? before.copy : undefined) });
      if (!target) await saves.putBack(to, formerly);
      throw error;
    }
  }

  async #fromStore(rename: Rename): Promise<void> {
    const { store, view, files, saves, vacancies } = this.#parts;
    const { from, to, process, call } = rename;
    // A program that renames a file before it closes it means the bytes that it has written.
    const open = files.get(from);
    const isOwn = [...(open?.writers ?? [])].some((one) => one.opener?.pid === process?.pid && !one.hasOnlyTruncated);
    if (open && isOwn) await saves.commit(open, call);
    const formerly = vacancies.exhume(to, process);

    await retryConflicts(async (attempt) => {
      const [source, target] = await Promise.all([view.get(from, fresh(call)), this.#target(rename, attempt > 1)]);
      if (!source) throw notFound();
      assertWanted(call.caller);
      const move = {
        from,
        to,
        target,
        source: target ? source : { ...source, flags: source.flags ?? formerly?.flags },
      };
      if (this.#isMakingWay(rename)) return this.#setAside(move, rename);
      const [entry] = (await moveKeys(store, [move], call)) as [Entry];
      this.#arrived(move, entry);
      vacancies.bury(from, source, undefined);
    }, call).catch(async (error: unknown) => {
      await saves.putBack(to, formerly);
      throw error;
    });
  }

  /** `sed -i.bak` has the new text ready in a temporary file when it renames the key to a longer name. */
  #isMakingWay({ from, to }: Rename): boolean {
    const { scratchFiles, options } = this.#parts;
    if (options.scratch === 'none') return false;
    const isReady = ({ key, scratch }: File): boolean => scratch?.kind === 'temporary' && dirOf(key) === dirOf(from);
    return isBackupOf(to, from) || (to.startsWith(from) && scratchFiles.all.some(isReady));
  }

  /** Renames a key that is likely to be created again. Only its removal waits. */
  async #setAside(move: Move, { process, call }: Rename): Promise<void> {
    const { store, files, vacancies, scratchFiles } = this.#parts;
    const { from, to, source: entry, target } = move;
    assertChangeable(entry);
    await store.checkWrite?.(from, call);
    const isEditors = !target && scratchFiles.nameOf(to)?.kind === 'backup' && !isCopier(process);
    if (!isEditors || [...(files.get(from)?.handles ?? [])].some(({ writes }) => writes)) {
      const [copy] = (await applyOnce(store, [copyOf(move)], call)) as [Entry];
      this.#arrived(move, copy);
      return vacancies.mask(from, { entry, process, cause: 'aside' });
    }
    const draft = scratchFiles.allocate(entry.value);
    const backup = files.ensure(from);
    const serves = { key: from, version: entry.version };
    backup.hold({ kind: 'aside', createdAt: performance.now(), serves, flags: entry.flags }, draft);
    files.move(from, to);
    vacancies.mask(from, { entry, process, cause: 'aside', backup });
  }

  /** What the store has at the target, even if it is masked here. */
  async #target({ to, mayReplace, call }: Rename, again = false): Promise<Entry | undefined> {
    const { view, files, vacancies, scratchFiles } = this.#parts;
    if (files.get(to)?.scratch) return undefined;
    const masked = vacancies.masks.get(to)?.entry;
    if (masked && !again) return masked;
    const target = await view.stored(to, fresh(call), scratchFiles.nameOf(to) !== undefined);
    if (target && !masked && !mayReplace) throw exists();
    return target;
  }

  /** The store has the file at its new name. Its open handles follow it. */
  #arrived({ from, to, source }: Move, entry: Entry): void {
    const { files } = this.#parts;
    files.get(from)?.rebase(source, entry);
    files.move(from, to);
  }
}
