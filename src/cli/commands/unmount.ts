import { open } from 'node:fs/promises';
import { KvfsError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { mountHolding, resolveMountPoint } from '../../fuse/mount-table.js';
import { probeMount, statusFile } from '../../fuse/probe.js';
import { unmountPath } from '../../fuse/unmount.js';
import type { Invocation } from '../commands.js';
import { describeFailedSaves, unsavedCopies, unsavedDirectory } from '../failed-saves.js';

export async function run({ operand, settings: { lazy = false, force = false } }: Invocation): Promise<number> {
  const path = await resolveMountPoint(operand);
  const { state } = await probeMount(path);
  if (state === 'unmounted') {
    const around = await mountHolding(operand);
    throw new KvfsError(
      around === undefined
        ? `no kvfs is mounted at ${quote(path)}. "kvfs status" lists the mounts.`
        : `${quote(path)} is inside a mount. To unmount all of it, name ${quote(around)}.`,
    );
  }

  const loss = state === 'serving' ? await whatWouldBeLost(path) : undefined;
  if (loss && !force && !lazy) {
    throw new KvfsError(
      `${quote(path)} is still mounted, because ${loss}. Copy what you need from ${quote(unsavedDirectory(path))}, then unmount with --force.`,
    );
  }
  await unmountPath(path, lazy || state === 'dead');
  if (!loss) return 0;
  process.stderr.write(`kvfs: unmounted, but ${loss}. The unsaved copies are gone.\n`);
  return force ? 0 : 1;
}

/** Has the mount store what it holds back. The copies of saves that failed, now or earlier, end with the process. */
async function whatWouldBeLost(path: string): Promise<string | undefined> {
  const file = await open(statusFile(path));
  const isStored = await file
    .sync()
    .then(
      () => true,
      () => false,
    )
    .finally(() => file.close());
  const probe = await probeMount(path);
  const status = probe.state === 'serving' ? probe.status : {};
  if (isStored && unsavedCopies(status) === 0) return undefined;
  return describeFailedSaves(status) ?? 'pending changes could not be stored';
}
