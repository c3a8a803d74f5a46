import { stackStore } from '../../api/stack.js';
import { KvfsError, UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import type { Rendering } from '../../render/rendering.js';
import { announceReady, isDaemon } from '../../service/daemon.js';
import type { ChangeHook } from '../../service/hook.js';
import { keepTrying } from '../../service/keep-trying.js';
import type { KvStore } from '../../store/store.js';
import type { Publisher } from '../../sync/publisher.js';
import { copyAfterOutage, copyOrServeEarlier } from '../../sync/start.js';
import type { Invocation } from '../commands.js';
import { startPublishing } from '../publishing.js';
import { aborted, createRuntime, runInBackground, usingBackend, type Runtime } from '../runtime.js';
import { SyncSource } from '../sync-source.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings, sources } = invocation;
  const { once, daemon, onChange, onChangeAtStart } = settings;
  if (once && daemon) throw new UsageError('--once leaves nothing for --daemon to run. Give only one.');
  if (once && onChange !== undefined && !onChangeAtStart)
    throw new UsageError(
      '--once never sees a change, so --on-change would not run. Add --on-change-at-start, or give only one.',
    );
  if (daemon && !isDaemon) return runInBackground(invocation);

  const runtime = createRuntime(invocation);
  const templates = runtime.template && (await (await import('../templates.js')).loadTemplates(runtime, sources));
  const { publisher, hook } = await startPublishing(operand, runtime, await templates?.describe());
  const sync = (store: KvStore | undefined, rendering?: Rendering): Promise<number> => {
    const source = new SyncSource(store && stackStore(store, runtime), rendering, publisher, runtime);
    return syncFrom(source, publisher, hook, runtime);
  };
  try {
    return await keepTrying(runtime, () => templates?.using(sync) ?? usingBackend(runtime, sync));
  } finally {
    await publisher.close();
  }
}

async function syncFrom(
  source: SyncSource,
  publisher: Publisher,
  hook: ChangeHook | undefined,
  runtime: Runtime,
): Promise<number> {
  const { once, signal } = runtime;
  const copy = (): Promise<void> => source.copy();
  const unlessStopped = <T>(work: Promise<T>): Promise<T | undefined> => Promise.race([work, aborted(signal)]);

  const isCopied = await unlessStopped(copyOrServeEarlier(copy, publisher, runtime));
  try {
    if (once) await finishOnce(publisher, hook, signal);
    if (once || signal.aborted) return 0;
    await announceReady();
    if (!isCopied) await unlessStopped(copyAfterOutage(copy, publisher, runtime));
    if (!signal.aborted) await unlessStopped(source.follow(signal));
    return 0;
  } finally {
    await hook?.close();
  }
}

async function finishOnce(publisher: Publisher, hook: ChangeHook | undefined, signal: AbortSignal): Promise<void> {
  if (publisher.freshness.confirmedAt === undefined) throw new KvfsError('interrupted before the copy was complete.');
  const [failing] = publisher.failing;
  if (failing !== undefined)
    throw new KvfsError(`copied all that it could, but not ${quote(failing)}. The log has each name and cause.`);
  if (hook && !(await Promise.race([hook.runNow(), aborted(signal)])))
    throw new KvfsError('copied the files, but the --on-change command did not succeed.');
}
