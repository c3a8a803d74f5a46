import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { timeLeft } from '../../store/call.js';
import { TimeoutError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';

export type Throttle = <T>(request: () => Promise<T>, call: Call) => Promise<T>;

/** Bounds requests in flight and requests a second. One that cannot start before its deadline is never sent. */
export function createThrottle(maxRequests: number, perSecond: number | undefined): Throttle {
  const inFlight = pLimit(maxRequests);
  let nextStart = 0;

  async function pace(call: Call): Promise<void> {
    if (!perSecond) return;
    const now = performance.now();
    const start = Math.max(now, nextStart);
    if (start >= call.deadline)
      throw new TimeoutError('--rate-limit allows no request within --timeout. Raise one of them');
    nextStart = start + 1000 / perSecond;
    if (start > now) await sleep(start - now);
  }

  return (request, call) =>
    inFlight(async () => {
      await pace(call);
      if (timeLeft(call) === 0) throw new TimeoutError('--timeout passed before the request could be sent');
      return request();
    });
}
