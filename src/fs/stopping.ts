import { setTimeout as sleep } from 'node:timers/promises';
import type { Handle } from './files/handle.js';
import { HOLD } from './limits.js';
import type { Parts } from './parts.js';

/** Carries out the removals and stores the held files that wait. False if any of it failed. */
export function storeWhatWaits(parts: Parts, isStopping = false): Promise<boolean> {
  const { vacancies, scratchFiles, files, waits } = parts;
  return withoutErrors(parts, async () => {
    await files.settleBelow('', waits.call());
    await vacancies.settleAll(isStopping);
    await scratchFiles.storeAll();
  });
}

/** Gives writers a moment to end their saves, and interrupts the rest. False if anything was not stored. */
export async function stop(parts: Parts): Promise<boolean> {
  const { handles, files, writing, scratchFiles, unsaved, options } = parts;
  // Nothing is lost with a file that is never stored.
  const saving = (): Handle[] =>
    handles.all.filter(({ isSaving, failure, file }) => isSaving && !failure && file.isBoundForStore);
  const complete = await withoutErrors(parts, async () => {
    const patience = performance.now() + HOLD;
    while (saving().length > 0 && performance.now() < patience) await sleep(10);
    // A commit that is under way may end a save yet.
    const interrupt = async (handle: Handle): Promise<void> => {
      await files.inTurn([handle.file], undefined, () => {});
      if (saving().includes(handle)) await writing.interrupt(handle, 'kvfs was stopped');
    };
    await Promise.all(saving().map(interrupt));
    if (!(await storeWhatWaits(parts, true))) throw new Error('not all was stored');
    // A save may have begun meanwhile through a handle that is still open.
    await Promise.all(saving().map(interrupt));
  });
  for (const { key, scratch } of scratchFiles.all)
    options.log.warn(scratch?.kind === 'copy' ? "dropped an editor's backup" : 'dropped a scratch file', { key });
  for (const copy of unsaved.copies.keys()) options.log.warn('dropped an unsaved copy', { copy });
  return complete;
}

async function withoutErrors({ options: { counters } }: Parts, work: () => Promise<void>): Promise<boolean> {
  const before = counters.errors;
  const finished = await work().then(
    () => true,
    () => false,
  );
  return finished && counters.errors === before;
}
