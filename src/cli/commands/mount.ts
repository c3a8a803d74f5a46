import { mountStack } from '../../api/mount.js';
import { KvfsError } from '../../base/errors.js';
import { descriptorOf } from '../../fuse/mount-table.js';
import type { Rendering } from '../../render/rendering.js';
import { announceReady, isDaemon } from '../../service/daemon.js';
import type { ChangeHook } from '../../service/hook.js';
import { keepTrying } from '../../service/keep-trying.js';
import type { KvStore } from '../../store/store.js';
import type { Invocation } from '../commands.js';
import { noKeys } from '../no-keys.js';
import { aborted, createRuntime, runInBackground, startMetrics, usingBackend, type Runtime } from '../runtime.js';

type Mounted = Awaited<ReturnType<typeof mountStack>>;

interface Hooked {
  hook: ChangeHook;
  stop: () => Promise<void>;
}

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings, sources, signal } = invocation;
  if (settings.daemon && !isDaemon) return runInBackground(invocation, descriptorOf(operand));

  const runtime = createRuntime(invocation);
  const { log, backend } = runtime;
  const templates = runtime.template && (await (await import('../templates.js')).loadTemplates(runtime, sources));
  let mounted: Mounted | undefined;
  let rendered: Rendering | undefined;
  let hooked: Hooked | undefined;
  await startMetrics(runtime, {
    isReady: async () => !signal.aborted && ((await mounted?.stack.health())?.ready ?? false),
    cacheBytes: () => mounted?.cache.status.bytes ?? 0,
    failingKeys: templates && (() => rendered?.failing.length ?? 0),
    hookRunningFor: () => hooked?.hook.runningFor,
  });

  const serve = async (store: KvStore | undefined, rendering?: Rendering): Promise<number> => {
    await Promise.race([(rendered = rendering)?.start(), aborted(signal)]);
    if (signal.aborted) return 0;
    const options = store ? runtime : { ...runtime, readOnly: true, failIfEmpty: false };
    mounted = await mountStack(store ?? noKeys(rendering), operand, options, runtime.counters, rendering);
    const { mount } = mounted;
    try {
      hooked = await startHook(runtime, mounted);
      if (runtime.onChangeAtStart && rendering) hooked?.hook.changed([...rendering.files.keys()]);
      rendering?.follow({ changed: (names) => hooked?.hook.changed(names) });
      log.info('mounted', { backend, path: mount.path, driver: mount.driver });
      await announceReady();
      await Promise.race([mount.closed, aborted(signal)]);
      await hooked?.stop();
    } finally {
      await mount.unmount();
    }
    log.info('unmounted', { path: mount.path });
    if (await mount.closed) return 0;
    throw new KvfsError('some pending writes could not be stored. The log names them.');
  };
  return keepTrying(runtime, () => templates?.using(serve) ?? usingBackend(runtime, serve));
}

/** To name the paths that changed, the hook follows the versions of all keys. */
async function startHook(runtime: Runtime, { mount, stack, cache, feed }: Mounted): Promise<Hooked | undefined> {
  const { onChange, onChangeAtStart, timeout, cacheTtl, log } = runtime;
  if (onChange === undefined) return undefined;
  const [{ ChangeHook }, { Follower }] = await Promise.all([
    import('../../service/hook.js'),
    import('../../tree/follower.js'),
  ]);
  const hook = new ChangeHook(onChange, mount.path, runtime);
  const follower = new Follower(stack.store, {
    timeout,
    interval: cacheTtl,
    feed,
    values: false,
    log,
    apply(_root, changed, isFirst) {
      if (!isFirst) cache.doubt();
      if (!isFirst || onChangeAtStart) hook.changed(changed);
    },
  });
  await follower.update();
  const stopping = new AbortController();
  void follower.follow(stopping.signal);
  const stop = (): Promise<void> => {
    stopping.abort();
    return hook.close();
  };
  return { hook, stop };
}
