import type { Caller } from '../call.js';
import { countDescriptors, isOutput } from '../callers/descriptors.js';
import { childrenOf, processOf, type Process } from '../callers/processes.js';
import type { Handle } from './handle.js';

/**
 * - `commit`: the save ends here.
 * - `wait`: it goes on, until a later close or the handle's release.
 * - `cut`: it goes on, but what was written last is incomplete.
 * - `interrupt`: it is no save.
 */
export type Closing = 'commit' | 'wait' | 'cut' | 'interrupt';

/** The kernel reports every close of every copy of a descriptor alike. Who closes it, and how, tells what it means. */
export function meaningOfClose(handle: Handle, caller: Caller, number: number): Closing {
  const { opener, lastWriter } = handle;
  const closer = opener && processOf(caller.thread);
  // A shell closes a copy of the descriptor between truncating and writing.
  if (!opener || !closer) return handle.hasOnlyTruncated ? 'wait' : 'commit';
  if (closer.pid !== opener.pid)
    return closer.state === 'killed' && (lastWriter ?? caller.owner) === caller.owner ? 'cut' : 'wait';
  if (closer.state === 'killed') return 'interrupt';
  if (closer.state === 'replaced' || goesOn(handle, closer, number)) return 'wait';
  return handle.isCutOff ? 'interrupt' : 'commit';
}

/** Whether the opener has only closed a copy, as a shell does around each redirection inside `sh script > key`. */
function goesOn(handle: Handle, opener: Process, number: number): boolean {
  const { key, handles } = handle.file;
  const file = { number, name: key.slice(key.lastIndexOf('/') + 1) };
  const others = [...handles].filter((other) => other !== handle && other.opener?.pid === opener.pid).length;
  if (!handle.hasOnlyTruncated) return countDescriptors(opener.pid, file, isOutput) > others;
  // The writing has yet to begin, and a child may be the one to do it.
  return countDescriptors(opener.pid, file) > others || childrenOf(opener).some((pid) => countDescriptors(pid, file));
}
