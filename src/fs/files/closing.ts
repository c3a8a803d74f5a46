import { constants } from 'node:os';
import type { Caller } from '../call.js';
import { countDescriptors, isOutput } from '../callers/descriptors.js';
import { hasChildProcesses, processOf, stateOf, type Process } from '../callers/processes.js';
import type { Handle } from './handle.js';

/**
 * - `commit`: the save ends here.
 * - `wait`: it goes on, until a later close or the handle's release.
 * - `cut`: what was written last is incomplete. Unless someone writes on, it is no save.
 * - `interrupt`: it is no save.
 */
export type Closing = 'commit' | 'wait' | 'cut' | 'interrupt';

const NO_OWNER = -1n;

/** The kernel reports every close of every copy of a descriptor alike. Who closes it, and how, tells what it means. */
export function meaningOfClose(handle: Handle, caller: Caller, number: number): Closing {
  const { opener, lastWriter } = handle;
  const isFirst = handle.closes++ === 0;
  const closer = opener && (caller.thread === opener.thread ? opener : processOf(caller.thread));
  // A shell closes a copy of the descriptor between truncating and writing.
  if (!opener || !closer) return handle.hasOnlyTruncated ? 'wait' : 'commit';
  const state = stateOf(caller.thread);
  if (closer.pid !== opener.pid) {
    if ((lastWriter ?? caller.owner) !== caller.owner) return 'wait';
    if (typeof state !== 'number') {
      // It has finished, and the kernel may give its name to the next process.
      if (lastWriter !== undefined) handle.lastWriter = NO_OWNER;
      return 'wait';
    }
    // After Ctrl-C an interactive shell prints a newline, which is no sign that the save goes on.
    return state === constants.signals.SIGINT ? 'interrupt' : 'cut';
  }
  if (typeof state === 'number') return 'interrupt';
  if (state === 'replaced') return 'wait';
  // Looking through a process's descriptors is slow, and most programs open, write and close, and make no copy.
  const mayHaveCopies = handle.hasOnlyTruncated || !isFirst || opener.name.endsWith('sh');
  if (mayHaveCopies && goesOn(handle, opener, number)) return 'wait';
  return handle.isCutOff ? 'interrupt' : 'commit';
}

/** Whether the opener has only closed a copy, as a shell does around each redirection inside `sh script > key`. */
function goesOn(handle: Handle, opener: Process, number: number): boolean {
  const { key, handles } = handle.file;
  const file = { number, name: key.slice(key.lastIndexOf('/') + 1) };
  const others = [...handles].filter((other) => other !== handle && other.opener?.pid === opener.pid).length;
  if (!handle.hasOnlyTruncated) return countDescriptors(opener.pid, file, isOutput) > others;
  // The writing has yet to begin, and a child may be the one to do it.
  return countDescriptors(opener.pid, file) > others || hasChildProcesses(opener);
}
