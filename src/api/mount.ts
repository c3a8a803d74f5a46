import { createCounters, type Counters } from '../base/counters.js';
import { silentLog, type Log } from '../base/log.js';
import { Filesystem } from '../fs/filesystem.js';
import type { DriverName } from '../fuse/driver.js';
import { descriptorOf, resolveMountPoint } from '../fuse/mount-table.js';
import { mountFilesystem, type Mount } from '../fuse/mount.js';
import { checkFuse, checkMountPoint, clearDeadMounts, makeMountPoint } from '../fuse/preflight.js';
import { CachedStore } from '../store/cache/cache.js';
import { Feed } from '../store/feed/feed.js';
import { withOverlay, type Overlay } from '../store/overlay.js';
import type { KvStore } from '../store/store.js';
import { DEFAULTS } from './defaults.js';
import { assertNotEmpty, warnIfEmpty } from './emptiness.js';
import { stackStore, type Stack } from './stack.js';

/** Each means what the flag of the same name does. Times are in milliseconds, and sizes in bytes. */
export interface MountOptions {
  driver?: DriverName;
  mkdir?: boolean;
  prefix?: string;
  include?: readonly string[];
  exclude?: readonly string[];
  failIfEmpty?: boolean;
  readOnly?: boolean;
  noexec?: boolean;
  allowOther?: boolean;
  allowRoot?: boolean;
  uid?: number;
  gid?: number;
  perm?: number;
  timeout?: number;
  cacheTtl?: number;
  cacheSize?: number;
  staleIfError?: number;
  onConflict?: 'retry' | 'fail';
  scratch?: 'auto' | 'none';
  maxValueSize?: number;
  lazySize?: boolean;
  /** Names the store in the mount table and in `.kvfs/status`. */
  backend?: string;
  /** Nothing is logged by default. */
  log?: Log;
}

/**
 * Mounts a store at an empty directory. The store stays the caller's to close.
 * A synchronous call on the mount from this process would deadlock it.
 */
export async function mount(store: KvStore, path: string, options: MountOptions = {}): Promise<Mount> {
  return (await mountStack(store, path, options, createCounters())).mount;
}

/** Stacks the layers: backend, filter, prefix, guard, rendered files, cache, filesystem, FUSE. */
export async function mountStack(
  backendStore: KvStore,
  path: string,
  options: MountOptions,
  counters: Counters,
  overlay?: Overlay,
): Promise<{ mount: Mount; stack: Stack; cache: CachedStore; feed: Feed }> {
  const { backend = 'kvfs', prefix, log = silentLog, timeout = DEFAULTS.timeout, staleIfError = 0 } = options;
  const { readOnly = false, allowOther = false, allowRoot = false } = options;
  const mountPoint = descriptorOf(path) === undefined ? await prepareMountPoint(path, options, log) : path;

  const stack = stackStore(backendStore, { ...options, timeout, log });
  await stack.check();
  if (options.failIfEmpty) await assertNotEmpty(stack, timeout).catch(stack.rethrow);
  const feed = new Feed(stack.store, { timeout, values: false });
  const cache = new CachedStore(withOverlay(stack.store, overlay), {
    feed,
    ttl: options.cacheTtl ?? DEFAULTS.cacheTtl,
    maxBytes: options.cacheSize ?? DEFAULTS.cacheSize,
    staleIfError,
    counters,
  });
  let driver: DriverName | undefined;
  const fs = new Filesystem(cache, {
    readOnly,
    uid: options.uid ?? process.getuid?.() ?? 0,
    gid: options.gid ?? process.getgid?.() ?? 0,
    perm: options.perm ?? DEFAULTS.perm,
    timeout,
    onConflict: options.onConflict ?? DEFAULTS.onConflict,
    scratch: options.scratch ?? 'auto',
    maxValueSize: options.maxValueSize ?? DEFAULTS.maxValueSize,
    lazySize: options.lazySize ?? false,
    mayHoldKeys: (dir) => stack.selection?.mayHaveBelow(stack.root + dir) ?? true,
    log,
    counters,
    describe: async () => ({
      backend,
      driver,
      prefix: prefix ?? stack.root,
      health: await stack.health(),
      cache: cache.status,
      failingTemplates: overlay?.failing,
    }),
  });

  try {
    const source = prefix ? `${backend}:${prefix}` : backend;
    const mount = await mountFilesystem(fs, mountPoint, options.driver, {
      source,
      readOnly,
      noexec: options.noexec,
      allowOther,
      allowRoot,
      log,
    });
    driver = mount.driver;
    const stop = (): void => cache.stopWatching();
    mount.closed.then(stop, stop);
    // Files can be read by now, so this costs a start nothing.
    if (!options.failIfEmpty && log !== silentLog && (prefix || stack.root || stack.selection))
      await warnIfEmpty(stack, timeout, log);
    return { mount, stack, cache, feed };
  } catch (error) {
    cache.stopWatching();
    throw error;
  }
}

async function prepareMountPoint(path: string, options: MountOptions, log: Log): Promise<string> {
  if (options.mkdir) await makeMountPoint(path);
  const mountPoint = await resolveMountPoint(path);
  checkFuse(Boolean(options.allowOther || options.allowRoot));
  await clearDeadMounts(mountPoint, log);
  await checkMountPoint(mountPoint);
  return mountPoint;
}
