import { setTimeout as sleep } from 'node:timers/promises';
import { DeniedError, UnauthenticatedError } from '../../store/errors.js';
import { Budget } from '../../store/feed/budget.js';
import type { WatchEvent } from '../../store/store.js';
import type { EtcdClient } from './client.js';
import { spanOf } from './pairs.js';
import { range } from './ranges.js';

/** What one round of watching starts from. */
export interface Round {
  /** The store's revision as a quorum has just confirmed it. */
  readonly now: bigint;
  /** Every change up to this revision has been reported. Without it, nothing is known. */
  readonly since: bigint | undefined;
  /** On the clock of `performance.now()`: until when the confirmation vouches. */
  readonly deadline: number;
  readonly signal: AbortSignal;
  readonly report: (changed: boolean, revision: bigint) => void;
}

/** Watches for some seconds at most, and gives the next round's `since`. */
export type Watcher = (round: Round) => Promise<bigint | undefined>;

/** For how long one answer of a quorum vouches, in ms. This bounds how stale a value can be on a silent connection. */
const VOUCHES = 8000;
/** Under constant change, reports are this far apart in ms. A few changes pass at once. */
const PACE = { interval: 150, burst: 2500 };

/**
 * Follows a subtree in rounds. Each starts with a linearizable read, which a member that is cut off from its leader
 * cannot answer. Its watch would stay open, and say nothing.
 */
export function watchTree(
  client: EtcdClient,
  dir: string,
  listener: (event: WatchEvent) => void,
  watcher: Watcher,
): () => void {
  const stop = new AbortController();
  const { signal } = stop;
  const budget = new Budget(PACE.burst, PACE.interval);
  let due: { changed: boolean; revision: bigint; deadline: number } | undefined;
  let timer: NodeJS.Timeout | undefined;

  function tell(): void {
    timer = undefined;
    if (!due || signal.aborted) return;
    const { changed, revision, deadline } = due;
    due = undefined;
    if (changed) budget.spend(PACE.interval);
    listener({ changed, validFor: Math.max(0, deadline - performance.now()), version: String(revision) });
  }

  async function follow(): Promise<void> {
    let since: bigint | undefined;
    let failures = 0;
    while (!signal.aborted) {
      const deadline = performance.now() + VOUCHES;
      const report: Round['report'] = (changed, revision) => {
        due = { changed: changed || due?.changed === true, revision, deadline };
        if (timer) return;
        if (budget.wait > 0) timer = setTimeout(tell, budget.wait).unref();
        else tell();
      };
      try {
        const query = { key: spanOf(dir).key, count_only: true };
        const now = BigInt((await range(client, query, { deadline, impatient: true })).revision);
        // A restore takes the revision back.
        since = await watcher({ now, since: since && since <= now ? since : undefined, deadline, signal, report });
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        [since, due] = [undefined, undefined];
        listener({ error });
        const longest = error instanceof DeniedError || error instanceof UnauthenticatedError ? 30_000 : 4000;
        const pause = Math.min(longest, 100 * 2 ** failures++) * (0.5 + Math.random() / 2);
        await sleep(pause, undefined, { signal }).catch(() => {});
      }
    }
  }

  void follow();
  return () => stop.abort();
}
