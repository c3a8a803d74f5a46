import { join } from 'node:path';
import { quote } from '../base/quote.js';
import { CONTROL_NAME } from '../tree/names.js';

/** The part of `.kvfs/status` that tells of saves. */
interface Saves {
  unsaved?: { files: number };
  lastUnsavedKey?: string;
  counters?: { saveFailures: number };
  lastErrors?: { path: string; cause: string }[];
}

export function unsavedCopies(status: Saves): number {
  return status.unsaved?.files ?? 0;
}

export function unsavedDirectory(mountPoint: string): string {
  return join(mountPoint, CONTROL_NAME, 'unsaved');
}

/** Such as `1 save failed ("db": …)`. A shell hides the error of a save, so this may be the first word of it. */
export function describeFailedSaves(status: Saves): string | undefined {
  const count = unsavedCopies(status) || (status.counters?.saveFailures ?? 0);
  if (count === 0) return undefined;
  const failed = `${count} ${count === 1 ? 'save' : 'saves'} failed`;
  const key = status.lastUnsavedKey;
  if (key === undefined) return failed;
  const cause = status.lastErrors?.findLast(({ path }) => path === `/${key}`)?.cause.replace(/\.$/, '');
  return `${failed} (${count > 1 ? 'the last was ' : ''}${quote(key)}${cause === undefined ? '' : `: ${cause}`})`;
}
