import pRetry from 'p-retry';
import { timeLeft } from './call.js';
import { ConflictError } from './errors.js';
import type { Call } from './store.js';

export interface Backoff {
  first: number;
  longest: number;
  when: (error: Error) => boolean;
}

/** An attempt that starts later than this before the deadline would only replace the real cause with a timeout. */
const LAST_START = 50;

/** Runs `attempt` again, with jittered and growing pauses, until it succeeds or the deadline is near. */
export async function retry<T>(attempt: (number: number) => Promise<T>, backoff: Backoff, call: Call): Promise<T> {
  // Most first attempts succeed, and need not pay for p-retry's set-up.
  const first = attempt(1);
  try {
    return await first;
  } catch {
    // p-retry judges the failure.
  }
  return pRetry((number) => (number === 1 ? first : attempt(number)), {
    retries: Infinity,
    minTimeout: backoff.first,
    maxTimeout: backoff.longest,
    randomize: true,
    maxRetryTime: Math.max(0, timeLeft(call) - LAST_START),
    shouldRetry: ({ error }) => backoff.when(error),
  });
}

export function retryConflicts<T>(attempt: (number: number) => Promise<T>, call: Call): Promise<T> {
  return retry(attempt, { first: 2, longest: 100, when: (error) => error instanceof ConflictError }, call);
}
