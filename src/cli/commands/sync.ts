import { resolve } from 'node:path';
import { DEFAULTS } from '../../api/defaults.js';
import { emptyError } from '../../api/emptiness.js';
import { stackStore } from '../../api/stack.js';
import { KvfsError, UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { announceReady } from '../../service/daemon.js';
import { ChangeHook } from '../../service/hook.js';
import { SyncDirectory } from '../../sync/directory.js';
import { showingProgress } from '../../sync/progress.js';
import { hasFiles, type Folder } from '../../tree/folder.js';
import { Follower } from '../../tree/follower.js';
import { changedPaths } from '../../tree/snapshot.js';
import type { Invocation } from '../commands.js';
import { aborted, createRuntime, startMetrics, usingBackend } from '../runtime.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand, signal } = invocation;
  const runtime = createRuntime(invocation);
  const {
    log,
    counters,
    timeout,
    once,
    onChange,
    failIfEmpty,
    uid,
    gid,
    perm = DEFAULTS.perm,
    cacheTtl = DEFAULTS.cacheTtl,
  } = runtime;
  if (once && onChange !== undefined)
    throw new UsageError('--once never sees a change, so --on-change would not run. Give only one.');
  // The last good files stay through an outage, so the pod that reads them stays ready too.
  await startMetrics(runtime, { isReady: () => Promise.resolve(counters.syncs > 0), cacheBytes: () => 0 });

  return usingBackend(runtime, async (backendStore) => {
    const stack = stackStore(backendStore, runtime);
    const directory = new SyncDirectory(resolve(operand), { perm, uid, gid }, log);
    const hook = onChange === undefined ? undefined : new ChangeHook(onChange, directory.path, log);
    let published: Folder | undefined;
    const follower = new Follower(stack.store, {
      timeout,
      interval: cacheTtl,
      values: true,
      log,
      earlier: () => directory.earlier(),
      async apply(root) {
        if (!hasFiles(root)) {
          const explanation = await stack.explainEmpty();
          if (failIfEmpty && !published) throw emptyError(explanation);
          if (failIfEmpty) return log.warn('keeping the last good files, for --fail-if-empty', { cause: explanation });
          log.warn(explanation);
        }
        const changed = changedPaths(published, root);
        if (published && changed.length === 0) return log.info('the keys are back, as they were');
        // After a restart the app has read the earlier files, and any of them may differ now.
        const { isFilled } = directory;
        await directory.publish(root);
        published = root;
        counters.syncs++;
        log.info('synced', { path: directory.path, changed: changed.length });
        if (isFilled) hook?.changed(changed);
      },
    });

    await stack.check();
    await directory.open();
    try {
      const firstCopy = showingProgress(process.stderr, (progress) => follower.update(progress));
      await Promise.race([firstCopy.catch(stack.rethrow), aborted(signal)]);
      if (once && counters.syncs === 0) throw new KvfsError('interrupted before the copy was complete.');
      const [failing] = follower.failing;
      if (once && failing !== undefined)
        throw new KvfsError(
          `copied all that could be read, but not ${quote(failing)}. The log has each name and cause.`,
        );
      if (once || signal.aborted) return 0;
      await announceReady();
      await Promise.race([follower.follow(signal), aborted(signal)]);
      return 0;
    } finally {
      await Promise.all([hook?.close(), directory.close()]);
    }
  });
}
