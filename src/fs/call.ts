import type { Call } from '../store/store.js';
import { FsError } from './errno.js';

/** Who asks, as far as the driver knows. */
export interface Caller {
  /** The thread's id, or 0 if it cannot be seen. */
  readonly thread: number;
  /** Stands for the caller's table of descriptors, in the calls for which the kernel names it. */
  readonly owner?: bigint;
  /** The caller has been told EINTR, and waits no more. */
  isInterrupted?: boolean;
  /** Set by a wait that any signal ends. The driver calls it. */
  onSignal?: () => void;
}

export const NOBODY: Caller = Object.freeze({ thread: 0 });

export interface FsCall extends Call {
  readonly caller: Caller;
}

/** Stands before an operation's first change. One that is interrupted later goes on to its end. */
export function assertWanted(caller: Caller): void {
  if (caller.isInterrupted) throw new FsError('EINTR', 'the call was interrupted before it changed anything');
}
