import { setTimeout as sleep } from 'node:timers/promises';
import { Budget, jittered } from '../../store/feed/budget.js';
import type { WatchEvent } from '../../store/store.js';
import type { NomadClient } from './client.js';
import { listPage } from './listing.js';

/** Nomad adds up to a sixteenth as jitter. */
const WAIT = '6s';
/** A query that has not returned by now, in ms, never will. This bounds how stale a value is on a silent connection. */
const SILENCE = 8000;
/** Under constant change, queries are this far apart in ms. A few changes pass at once. */
const PACE = { shortest: 310, longest: 2000, burst: 2500 };

/**
 * Follows a subtree with a blocking query. It asks for one name, since any change below the prefix wakes the query.
 * Nomad has one index for all variables, so a change elsewhere is reported too. Comparing listings would not do
 * instead: it misses a variable that came, was read, and went.
 */
export function watchVariables(client: NomadClient, dir: string, listener: (event: WatchEvent) => void): () => void {
  const stop = new AbortController();
  const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal: stop.signal }).catch(() => {});

  async function follow(): Promise<void> {
    const budget = new Budget(PACE.burst, PACE.longest);
    let last: string | undefined;
    let failures = 0;
    while (!stop.signal.aborted) {
      try {
        const query = { prefix: dir.slice(0, -1), per_page: 1, index: last, wait: last && WAIT };
        const call = { deadline: performance.now() + SILENCE };
        const { index } = await listPage(client, { query, longPoll: stop.signal }, call);
        if (!stop.signal.aborted) listener({ changed: index !== last, validFor: SILENCE, version: index });
        [last, failures] = [index, 0];
        budget.spend(jittered(PACE.shortest));
        if (budget.wait > 0) await pause(budget.wait);
      } catch (error) {
        if (stop.signal.aborted) return;
        // The next query must not block, so that recovery is noticed at once.
        last = undefined;
        listener({ error });
        await pause(Math.min(4000, 100 * 2 ** failures++) * (0.5 + Math.random() / 2));
      }
    }
  }

  void follow();
  return () => stop.abort();
}
