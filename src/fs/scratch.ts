import { DeniedError, orDenial } from '../store/errors.js';
import { dirOf } from '../store/keys.js';
import type { Call, Entry } from '../store/store.js';
import type { Context } from './context.js';
import type { Deferred } from './deferred.js';
import { FsError } from './errno.js';
import type { FileNode } from './file-node.js';
import { LIMITS } from './limits.js';
import { scratchNameOf, type ScratchName } from './scratch-names.js';

/** Makes room for one more scratch file. Editors' old backups go first, since nobody removes them. */
export function makeRoomForScratch({ overlay, options }: Context, bytes: number): void {
  const isFull = (): boolean =>
    overlay.scratchFiles.size >= LIMITS.scratchFiles || overlay.scratchBudget.used + bytes > LIMITS.scratchBytes;
  for (const node of overlay.scratchFiles) {
    if (!isFull()) return;
    if (node.scratch?.backupOf === undefined || node.handles.size > 0) continue;
    options.log.info("dropped an editor's backup to make room", { key: node.key });
    overlay.detach(node, undefined);
  }
  if (overlay.scratchFiles.size >= LIMITS.scratchFiles)
    throw new FsError('ENOSPC', `a mount holds at most ${LIMITS.scratchFiles} scratch files`);
  overlay.scratchBudget.assertRoom(bytes);
}

/** Refuses a temporary file early if the token can write neither it nor the key that it seems meant for. */
export async function checkTemporary(
  { store, reads }: Context,
  key: string,
  name: ScratchName,
  call: Call,
): Promise<void> {
  if (!store.checkWrite) return;
  for (const candidate of new Set([name.serves, reads.latestIn(dirOf(key))])) {
    if (candidate !== undefined && !((await orDenial(store.checkWrite(candidate, call))) instanceof DeniedError))
      return;
  }
  await store.checkWrite(key, call);
}

/** From now on the backup stays in memory. */
export function keepInMemory({ overlay }: Context, deferred: Deferred, backup: FileNode, of: string): void {
  deferred.cancel(backup);
  if (backup.scratch) overlay.setScratch(backup, { ...backup.scratch, kind: 'swap', backupOf: of });
}

/** A save of `key` begins. A held copy of its value under a backup name is the editor's, and not meant for the store. */
export function adoptBackups(context: Context, deferred: Deferred, key: string, entry: Entry): void {
  for (const node of [...context.overlay.scratchFiles]) {
    if (node.scratch?.kind !== 'backup' || scratchNameOf(node.key)?.serves !== key) continue;
    if (node.scratch.entry.value.equals(entry.value)) keepInMemory(context, deferred, node, key);
  }
}
