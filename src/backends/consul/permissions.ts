import { callWithin } from '../../store/call.js';
import type { Call } from '../../store/store.js';
import type { ConsulClient } from './client.js';
import { READ, runTransaction } from './transactions.js';

/** In ms: for how long it is believed that the servers enforce no ACLs, and how long they may take to say so. */
const VERDICT = { lasts: 60_000, timeout: 5000 };

/**
 * Gives a function that throws if a key may not be written. Its verb needs permission to write, yet only reads, so it
 * adds nothing to the Raft log. The servers judge it, whatever the agent believes about ACLs.
 */
export function writeChecker(client: ConsulClient, isStale: boolean): (key: string, call: Call) => Promise<void> {
  // It goes to the leader, as the write will.
  const sending = isStale ? { ...READ, mode: 'default' as const } : READ;
  let askAgainAt = 0;
  let isOpen = false;

  return async (key, call) => {
    const now = performance.now();
    if (now >= askAgainAt) {
      [askAgainAt, isOpen] = [now + VERDICT.lasts, false];
      // No save waits for the verdict.
      client.enforcesNoAcls(callWithin(VERDICT.timeout)).then(
        (verdict) => (isOpen = verdict),
        () => {},
      );
    }
    if (!isOpen) await runTransaction(client, [{ Verb: 'check-not-exists', Key: key }], sending, call);
  };
}
