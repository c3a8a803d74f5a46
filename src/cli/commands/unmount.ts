import { open } from 'node:fs/promises';
import { KvfsError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { resolveMountPoint } from '../../fuse/mount-table.js';
import { probeMount, statusFile } from '../../fuse/probe.js';
import { unmountPath } from '../../fuse/unmount.js';
import type { Invocation } from '../commands.js';

export async function run({ operand, settings }: Invocation): Promise<number> {
  const path = await resolveMountPoint(operand);
  const { state } = await probeMount(path);
  if (state === 'unmounted')
    throw new KvfsError(`no kvfs is mounted at ${quote(path)}. "findmnt -t fuse.kvfs" lists the mounts.`);
  if (state === 'serving' && !(await storeHeldFiles(path)) && !settings.lazy) {
    throw new KvfsError(
      `${quote(path)} is still mounted, because held files could not be stored. Copy them from .kvfs/unsaved, and unmount again.`,
    );
  }
  await unmountPath(path, settings.lazy === true || state === 'dead');
  return 0;
}

async function storeHeldFiles(path: string): Promise<boolean> {
  const status = await open(statusFile(path));
  return status
    .sync()
    .then(
      () => true,
      () => false,
    )
    .finally(() => status.close());
}
