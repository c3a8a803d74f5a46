import { emptyError } from '../../api/emptiness.js';
import { stackStore, type Stack } from '../../api/stack.js';
import { KvfsError, UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { announceReady, isDaemon } from '../../service/daemon.js';
import type { ChangeHook } from '../../service/hook.js';
import { keepTrying } from '../../service/keep-trying.js';
import { showingProgress } from '../../sync/progress.js';
import type { Publisher } from '../../sync/publisher.js';
import { copyAfterOutage, copyOrServeEarlier } from '../../sync/start.js';
import { hasFiles } from '../../tree/folder.js';
import { Follower } from '../../tree/follower.js';
import type { Invocation } from '../commands.js';
import { startPublishing } from '../publishing.js';
import { aborted, createRuntime, runInBackground, usingBackend, type Runtime } from '../runtime.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings } = invocation;
  const { once, daemon, onChange, onChangeAtStart } = settings;
  if (once && daemon) throw new UsageError('--once leaves nothing for --daemon to run. Give only one.');
  if (once && onChange !== undefined && !onChangeAtStart)
    throw new UsageError(
      '--once never sees a change, so --on-change would not run. Add --on-change-at-start, or give only one.',
    );
  if (daemon && !isDaemon) return runInBackground(invocation);

  const runtime = createRuntime(invocation);
  const { publisher, hook } = await startPublishing(operand, runtime);
  try {
    return await keepTrying(runtime, () =>
      usingBackend(runtime, (store) => syncFrom(stackStore(store, runtime), publisher, hook, runtime)),
    );
  } finally {
    await publisher.close();
  }
}

async function syncFrom(
  stack: Stack,
  publisher: Publisher,
  hook: ChangeHook | undefined,
  runtime: Runtime,
): Promise<number> {
  const { once, signal } = runtime;
  const follower = followStore(stack, publisher, runtime);
  const copy = async (): Promise<void> => {
    await stack.check();
    if (signal.aborted) return;
    await publisher.open();
    await showingProgress(process.stderr, (progress) => follower.update(progress)).catch(stack.rethrow);
  };
  const unlessStopped = <T>(work: Promise<T>): Promise<T | undefined> => Promise.race([work, aborted(signal)]);

  const isCopied = await unlessStopped(copyOrServeEarlier(copy, publisher, runtime));
  try {
    if (once) await finishOnce(publisher, hook, signal);
    if (once || signal.aborted) return 0;
    await announceReady();
    if (!isCopied) await unlessStopped(copyAfterOutage(copy, publisher, runtime));
    if (!signal.aborted) await unlessStopped(follower.follow(signal));
    return 0;
  } finally {
    await hook?.close();
  }
}

/** Gives the publisher each state of the store's tree. */
function followStore(stack: Stack, publisher: Publisher, runtime: Runtime): Follower {
  const { timeout, cacheTtl, failIfEmpty, once, log } = runtime;
  const { directory, freshness } = publisher;
  const follower = new Follower(stack.store, {
    timeout,
    interval: cacheTtl,
    values: true,
    log,
    earlier: () => directory.earlier(),
    confirmed: () => freshness.confirmed(),
    failed: (error) => freshness.failed(error),
    async apply(root) {
      if (hasFiles(root)) return publisher.publish(root);
      const explanation = await stack.explainEmpty();
      if (!failIfEmpty) {
        log.warn(explanation);
        return publisher.publish(root);
      }
      if (!publisher.hasPublished) throw emptyError(explanation);
      freshness.hold(explanation);
      log.warn('keeping the last good files, for --fail-if-empty', { cause: explanation });
    },
  });
  // A denial does not fail --once.
  publisher.unreadable = () => (once ? follower.failing : follower.outdated);
  return follower;
}

async function finishOnce(publisher: Publisher, hook: ChangeHook | undefined, signal: AbortSignal): Promise<void> {
  if (publisher.freshness.confirmedAt === undefined) throw new KvfsError('interrupted before the copy was complete.');
  const [failing] = publisher.failing;
  if (failing !== undefined)
    throw new KvfsError(`copied all that it could, but not ${quote(failing)}. The log has each name and cause.`);
  if (hook && !(await Promise.race([hook.runNow(), aborted(signal)])))
    throw new KvfsError('copied the files, but the --on-change command did not succeed.');
}
