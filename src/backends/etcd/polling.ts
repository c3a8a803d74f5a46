import { setTimeout as sleep } from 'node:timers/promises';
import type { EtcdClient } from './client.js';
import { spanOf } from './pairs.js';
import { range } from './ranges.js';
import type { Watcher } from './watch.js';

/** In ms. A look at the tree makes etcd go through all of it, so a slow one is followed by a longer pause. */
const PAUSE = { shortest: 500, longest: 5000, perMsTaken: 10 };

/** Watches without being sent any value. A write shows in the revisions, and a deletion alone in the count. */
export function byPolling(client: EtcdClient, dir: string): Watcher {
  let keys = 0;
  return async ({ now, since, deadline, signal, report }) => {
    const startedAt = performance.now();
    let seen = now;
    if (since === now) report(false, now);
    else {
      const newer = since ? { keys_only: true, limit: 1, min_mod_revision: String(since + 1n) } : { count_only: true };
      const { pairs, count, revision } = await range(client, { ...spanOf(dir), ...newer }, { deadline });
      seen = BigInt(revision);
      report(since === undefined || pairs.length > 0 || count !== keys, seen);
      keys = count;
    }
    const pause = Math.max(PAUSE.shortest, PAUSE.perMsTaken * (performance.now() - startedAt));
    await sleep(Math.min(PAUSE.longest, pause), undefined, { signal });
    return seen;
  };
}
