import { resolve } from 'node:path';
import { DEFAULTS } from '../api/defaults.js';
import { BACKENDS } from '../backends/registry.js';
import { ChangeHook } from '../service/hook.js';
import { Publisher } from '../sync/publisher.js';
import { sourceOf } from '../sync/source.js';
import { rootOf, startMetrics, type Runtime } from './runtime.js';

/** Connects the directory of `sync` with the hook, the metrics and `kvfs status`. It touches no file yet. */
export async function startPublishing(
  operand: string,
  runtime: Runtime,
  templates: object | undefined,
): Promise<{ publisher: Publisher; hook: ChangeHook | undefined }> {
  const { backend, prefix = rootOf(runtime), onChange, onChangeAtStart, perm = DEFAULTS.perm, uid, gid } = runtime;
  const [path, permissions] = [resolve(operand), { perm, uid, gid }];
  const hook = onChange === undefined ? undefined : new ChangeHook(onChange, path, runtime);
  const publisher = new Publisher(path, {
    permissions,
    source: sourceOf({ ...(await selectingSettings(runtime)), ...permissions, templates }),
    staleIfError: runtime.staleIfError,
    log: runtime.log,
    counters: runtime.counters,
    describe: () => ({ backend, prefix }),
    changed(paths, isFirst) {
      if (!isFirst || onChangeAtStart) hook?.changed(paths);
    },
  });
  await startMetrics(runtime, {
    isReady: () => Promise.resolve(publisher.health.ready),
    cacheBytes: () => 0,
    hookRunningFor: () => hook?.runningFor,
    lastSyncAt: () => publisher.freshness.confirmedAt ?? 0,
    failingKeys: () => publisher.failing.length,
  });
  return { publisher, hook };
}

/** What decides which keys a set has, and in what form. A token is no part of it, since it changes with time. */
async function selectingSettings(runtime: Runtime): Promise<object> {
  const { label } = await BACKENDS[runtime.backend].describe(runtime);
  const { datacenter, include, exclude, format = 'json', dynamic, auth = 'token', authPath, role, roleFile } = runtime;
  const prefix = rootOf(runtime);
  return { label, datacenter, prefix, include, exclude, format, dynamic, auth, authPath, role, roleFile };
}
