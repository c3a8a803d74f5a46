import { setTimeout as sleep } from 'node:timers/promises';
import { DeniedError } from '../../store/errors.js';
import type { WatchEvent } from '../../store/store.js';
import type { ConsulClient } from './client.js';

/** Long enough to keep an idle mount near 10 requests a minute. Consul adds up to a sixteenth as jitter. */
const WAIT = '6s';
/** A query that has not returned by now never will. This bounds how stale a value can be on a silent connection. */
const SILENCE = 8000;
/** The first query has no wait, but may have a large tree to go through. */
const FIRST_QUERY = 30_000;
/** Under constant change, queries are this far apart, or more if they are slow. Consul's docs ask for a burst of 2. */
const PACE = { shortest: 40, longest: 2000, burst: 2 };

/**
 * Follows a subtree with one blocking query. It asks for the names one level down: their index moves with any change
 * below, and no value is sent.
 */
export function watchTree(
  client: ConsulClient,
  dir: string,
  vouches: boolean,
  listener: (event: WatchEvent) => void,
): () => void {
  const stop = new AbortController();
  const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal: stop.signal }).catch(() => {});

  async function query(index: number): Promise<number> {
    const answer = await client.request(
      (api, common) => api.kv.keys({ ...common, key: dir, separator: '/', ...(index > 0 && { index, wait: WAIT }) }),
      { repeatable: true, longPoll: stop.signal },
      { deadline: performance.now() + (index > 0 ? SILENCE : FIRST_QUERY) },
    );
    // An index of 0 would not block.
    return Math.max(1, Number(answer.index) || 0);
  }

  async function follow(): Promise<void> {
    let last = 0;
    let blockOn = 0;
    let failures = 0;
    let interval = PACE.shortest;
    let nextTurn = 0;
    while (!stop.signal.aborted) {
      const startedAt = performance.now();
      try {
        const index = await query(blockOn);
        if (blockOn === 0)
          interval = Math.min(PACE.longest, Math.max(PACE.shortest, 2 * (performance.now() - startedAt)));
        else interval = Math.min(interval, Math.max(PACE.shortest, 2 * (performance.now() - startedAt)));
        failures = 0;
        // An index that went backwards, as after a restore, is no base to block on.
        blockOn = index < blockOn ? 0 : index;
        nextTurn = Math.max(nextTurn, startedAt - (PACE.burst - 1) * interval) + interval;
        if (!stop.signal.aborted) listener({ changed: index !== last, validFor: vouches ? SILENCE : 0 });
        last = index;
        if (nextTurn > performance.now()) await pause(nextTurn - performance.now());
      } catch (error) {
        if (stop.signal.aborted) return;
        // After a failure the next query must not block, so that recovery is noticed at once.
        blockOn = 0;
        last = 0;
        listener({ error });
        const longest = error instanceof DeniedError ? 30_000 : 4000;
        await pause(Math.min(longest, 100 * 2 ** failures++) * (0.5 + Math.random() / 2));
      }
    }
  }

  void follow();
  return () => stop.abort();
}
