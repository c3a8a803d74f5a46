import { MiB } from '../../base/units.js';
import { TooLargeError, UnavailableError } from '../../store/errors.js';
import { WATCH, type News } from './api.js';
import type { EtcdClient } from './client.js';
import { CompactedError, refusalIn, shown } from './errors.js';
import { spanOf } from './pairs.js';
import type { Watcher } from './watch.js';

/**
 * In ms. An idle watch is silent for 10 minutes, and outlasts the permission that it was opened with. So etcd is told to
 * end each stream, and that end proves that the connection was alive.
 */
const STREAM = { lasts: 5000, atLeast: 4000, silence: 7000 };
const LONGEST_MESSAGE = 32 * MiB;

/** Watches with etcd's own stream, which carries the value of each key that changes. */
export function byStream(client: EtcdClient, dir: string): Watcher {
  return async ({ now, since, deadline, signal, report }) => {
    const turnAway = client.failover();
    const unfit = (cause: string): Error => {
      const error = new UnavailableError(`${client.label} ${cause}. Check the member's health and log.`);
      turnAway();
      return error;
    };
    let seen = since ?? now;
    let created: bigint | undefined;
    let hasChanged = false;

    function onMessage(news: News): void {
      if (news.compact_revision !== '0') throw new CompactedError('the watch is behind a compaction');
      if (news.canceled)
        throw (
          refusalIn(news.cancel_reason, client.label) ?? unfit(`has ended the watch (${shown(news.cancel_reason)})`)
        );
      if (news.created) {
        created = BigInt(news.header.revision);
        // Behind a load balancer, this may be another member than the one that gave `now`.
        if (created < now) throw unfit('is behind the other members');
        report(since === undefined, seen);
      }
      const revision = BigInt(news.events.at(-1)?.kv.mod_revision ?? 0);
      if (revision <= seen) return;
      [seen, hasChanged] = [revision, true];
      report(true, seen);
    }

    // In many releases, a compaction at a watch's first revision hides a deletion there. So it starts one earlier.
    const start = seen === now ? seen + 1n : seen;
    const body = { create: { ...spanOf(dir), start_revision: String(start), fragment: true } };
    const listening = { ...STREAM, onMessage, signal, longest: LONGEST_MESSAGE };
    const startedAt = performance.now();
    try {
      await client.stream(WATCH, body, listening, { deadline });
    } catch (error) {
      // What has changed meanwhile is unknown, so the next round reports that anything may have.
      if (error instanceof CompactedError || error instanceof TooLargeError) return undefined;
      throw error;
    }
    if (!created || performance.now() - startedAt < STREAM.atLeast) throw unfit('has ended the watch');
    // A stream with events may have been cut off before it had caught up.
    return hasChanged ? seen : created;
  };
}
