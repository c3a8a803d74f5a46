import { fileURLToPath } from 'node:url';
import { DEFAULTS } from '../../api/defaults.js';
import { mountStack } from '../../api/mount.js';
import { KvfsError } from '../../base/errors.js';
import { descriptorOf } from '../../fuse/mount-table.js';
import { announceReady, isDaemon, startDaemon } from '../../service/daemon.js';
import type { Invocation } from '../commands.js';
import { aborted, createRuntime, startMetrics, usingBackend, type Runtime } from '../runtime.js';

type Mounted = Awaited<ReturnType<typeof mountStack>>;

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings, args, signal } = invocation;
  if (settings.daemon && !isDaemon) {
    const program = fileURLToPath(new URL('../../../bin/kvfs.js', import.meta.url));
    return startDaemon(
      program,
      args,
      async (question) => (await import('../prompt.js')).askHidden(question, signal),
      signal,
      descriptorOf(operand),
    );
  }

  const runtime = createRuntime(invocation);
  const { log, backend } = runtime;
  let mounted: Mounted | undefined;
  await startMetrics(runtime, {
    isReady: async () => !signal.aborted && ((await mounted?.stack.health())?.ready ?? false),
    cacheBytes: () => mounted?.cache.status.bytes ?? 0,
  });

  return usingBackend(runtime, async (store) => {
    if (signal.aborted) return 0;
    mounted = await mountStack(store, operand, runtime, runtime.counters);
    const { mount } = mounted;
    try {
      const stopHook = await startHook(runtime, mounted);
      log.info('mounted', { backend, path: mount.path, driver: mount.driver });
      await announceReady();
      await Promise.race([mount.closed, aborted(signal)]);
      await stopHook();
    } finally {
      await mount.unmount();
    }
    log.info('unmounted', { path: mount.path });
    if (await mount.closed) return 0;
    throw new KvfsError('some pending writes could not be stored. The log names them.');
  });
}

/** The cache learns only that something changed. To name the paths, the hook follows the versions of all keys. */
async function startHook(
  { onChange, timeout, cacheTtl, log }: Runtime,
  { mount, stack, cache }: Mounted,
): Promise<() => Promise<void>> {
  if (onChange === undefined) return () => Promise.resolve();
  const [{ ChangeHook }, { Follower }] = await Promise.all([
    import('../../service/hook.js'),
    import('../../tree/follower.js'),
  ]);
  const hook = new ChangeHook(onChange, mount.path, log);
  const follower = new Follower(stack.store, {
    timeout,
    interval: cacheTtl ?? DEFAULTS.cacheTtl,
    values: false,
    log,
    apply(_root, changed, isFirst) {
      if (isFirst) return;
      cache.doubt();
      hook.changed(changed);
    },
  });
  await follower.update();
  const stopping = new AbortController();
  void follower.follow(stopping.signal);
  return () => {
    stopping.abort();
    return hook.close();
  };
}
