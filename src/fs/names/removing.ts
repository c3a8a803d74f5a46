import { assertChangeable } from '../../store/apply.js';
import { dirOf } from '../../store/keys.js';
import type { Entry, KvStore } from '../../store/store.js';
import { remove } from '../../store/update.js';
import { assertWanted, type FsCall } from '../call.js';
import { processOf } from '../callers/processes.js';
import { intentOf, recreatesAfterBackup, type Intent } from '../callers/programs.js';
import type { KeptDirectories } from '../directories/kept.js';
import { notFound } from '../errno.js';
import type { Files } from '../files/files.js';
import type { FilesystemOptions } from '../options.js';
import type { RecentReads } from '../scratch/reads.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import type { Vacancies } from './vacancies.js';
import type { View } from './view.js';

export interface RemovingParts {
  store: KvStore;
  view: View;
  files: Files;
  directories: KeptDirectories;
  vacancies: Vacancies;
  scratchFiles: ScratchFiles;
  reads: RecentReads;
  options: FilesystemOptions;
}

/** With `within`, the driver knows that a replacement may follow in that many ms. */
export async function unlink(parts: RemovingParts, key: string, call: FsCall, within?: number): Promise<void> {
  const { view, files, directories, vacancies } = parts;
  await vacancies.settleBackup(key);
  await directories.keepThrough(dirOf(key), call, () =>
    files.inTurn([key], call, async () => {
      if (!files.get(key)?.isLocal) {
        const entry = await view.get(key, call);
        if (!entry) throw notFound();
        await removeStored(parts, key, entry, call, within);
      }
      files.remove(key);
      // A masked key may come back at the same version, and must then have the same mtime.
      if (!vacancies.masks.has(key)) files.mtimes.forget(key);
    }),
  );
  files.mtimes.touchDirectory(dirOf(key));
}

async function removeStored(
  { store, vacancies, scratchFiles, reads, options }: RemovingParts,
  key: string,
  entry: Entry,
  call: FsCall,
  within: number | undefined,
): Promise<void> {
  const { thread } = call.caller;
  const process = processOf(thread);
  let intent: Intent = options.scratch === 'none' ? 'remove' : intentOf(process, key, reads.hasRead(thread));
  if (intent === 'unknown') {
    // When a save fails or is interrupted, vim removes the file and renames its backup to the name.
    const isEditor = process !== undefined && recreatesAfterBackup(process);
    if (isEditor) scratchFiles.adoptBackups(key, entry);
    const copy = scratchFiles.freshCopyOf(key);
    if (copy && isEditor) intent = 'replace';
    else if (copy?.version === entry.version) intent = 'either';
  }
  if (within !== undefined) intent = 'either';

  if (intent === 'remove' || intent === 'unknown') {
    assertWanted(call.caller);
    const removed = await remove(store, key, entry, call);
    if (intent === 'unknown' && removed) vacancies.bury(key, removed, process?.pid);
    return;
  }
  assertChangeable(entry);
  await store.checkWrite?.(key, call);
  assertWanted(call.caller);
  vacancies.mask(key, { entry, process, cause: intent === 'replace' ? 'replace' : 'unlink' }, within);
}
