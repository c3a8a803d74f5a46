import { setTimeout as sleep } from 'node:timers/promises';
import { DeniedError } from '../../store/errors.js';
import { Budget, jittered } from '../../store/feed/budget.js';
import { parentOf } from '../../store/keys.js';
import type { WatchEvent } from '../../store/store.js';
import type { ConsulClient } from './client.js';
import { BadRequestError } from './errors.js';
import { listLevel, type Level } from './level.js';
import { fitsInUrl, isPlainKey } from './pairs.js';
import { Witness, type Hints } from './witness.js';

/** Long enough to keep an idle mount near 10 requests a minute. Consul adds up to a sixteenth as jitter. */
const WAIT = '6s';
/** A query that returns sooner than this, in ms, did not wait to the end. */
const EARLY = 5900;
/** A query that has not returned by now never will. This bounds how stale a value can be on a silent connection. */
const SILENCE = 8000;
/** The first query has no wait, but may have a large tree to go through. */
const FIRST_QUERY = 30_000;
/** Under constant change, queries are this far apart in ms, or more if they are slow. A few changes pass at once. */
const PACE = { shortest: 310, longest: 2000, burst: 2500 };

/**
 * Follows a subtree with a blocking query. It asks for the names one level down: their index moves with any change
 * below, and no value is sent. `Witness` covers the one exception.
 */
export function watchTree(
  client: ConsulClient,
  wanted: string,
  listener: (event: WatchEvent) => void,
  { vouches, ...hints }: Hints & { vouches: boolean },
): () => void {
  const stop = new AbortController();
  const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal: stop.signal }).catch(() => {});
  /** Ends the query that is under way, or else the next one. */
  let interrupt = new AbortController();
  const witness = new Witness(client, stop.signal, () => interrupt.abort(), hints);
  let dir = wanted;
  while (!fitsInUrl(dir)) dir = parentOf(dir);

  async function query(index: number): Promise<Level> {
    stop.signal.throwIfAborted();
    const blocks = index > 0 && !interrupt.signal.aborted;
    if (interrupt.signal.aborted) interrupt = new AbortController();
    const longPoll = blocks ? interrupt.signal : stop.signal;
    const call = { deadline: performance.now() + (index > 0 ? SILENCE : FIRST_QUERY) };
    try {
      return await listLevel(
        client,
        dir,
        { repeatable: true, compressed: true, longPoll },
        call,
        blocks ? { index, wait: WAIT } : undefined,
      );
    } catch (error) {
      if (longPoll.aborted) return query(index);
      if (!(error instanceof BadRequestError) || isPlainKey(dir)) throw error;
      // This server takes no such name in a URL, and a transaction cannot block.
      dir = parentOf(dir);
      return query(0);
    }
  }

  async function follow(): Promise<void> {
    let last: string | undefined;
    let blockOn = 0;
    let failures = 0;
    let interval = PACE.shortest;
    const budget = new Budget(PACE.burst, PACE.longest);
    while (!stop.signal.aborted) {
      const startedAt = performance.now();
      try {
        const level = await query(blockOn);
        const took = performance.now() - startedAt;
        interval = Math.min(blockOn === 0 ? PACE.longest : interval, Math.max(PACE.shortest, 2 * took));
        failures = 0;
        // A restore ends every query early with the old answer, and then the index goes backwards. Neither is a base
        // to block on.
        blockOn = level.index < blockOn || (level.index === blockOn && took < EARLY) ? 0 : level.index;
        budget.spend(jittered(interval));
        witness.update(dir, level);
        const { version } = level;
        if (!stop.signal.aborted) listener({ changed: version !== last, validFor: vouches ? SILENCE : 0, version });
        last = version;
        if (budget.wait > 0) await pause(budget.wait);
      } catch (error) {
        if (stop.signal.aborted) return;
        // After a failure the next query must not block, so that recovery is noticed at once.
        blockOn = 0;
        last = undefined;
        witness.update(dir, undefined);
        listener({ error });
        const longest = error instanceof DeniedError ? 30_000 : 4000;
        await pause(Math.min(longest, 100 * 2 ** failures++) * (0.5 + Math.random() / 2));
      }
    }
  }

  void follow();
  return () => {
    stop.abort();
    interrupt.abort();
  };
}
