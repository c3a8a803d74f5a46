import { TimeoutError } from './errors.js';
import type { Call } from './store.js';

/** A call that is over within `timeout` ms, with time to spare for passing its result on. */
export function callWithin(timeout: number): Call {
  return { deadline: performance.now() + timeout - Math.min(100, timeout / 20) };
}

/** The same call, past every cache. */
export function fresh(call: Call): Call {
  return { ...call, maxAge: 0 };
}

export function timeLeft(call: Call): number {
  return Math.max(0, call.deadline - performance.now());
}

/** Stops waiting for `work` at the call's deadline. The work itself goes on. */
export function beforeDeadline<T>(
  work: Promise<T>,
  call: Call,
  late: () => Error = () => new TimeoutError('the store did not answer within --timeout'),
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), timeLeft(call));
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** The same call with a later deadline, so that work which watches the clock itself can report its own cause. */
export function withGrace(call: Call): Call {
  return { ...call, deadline: call.deadline + 25 };
}
