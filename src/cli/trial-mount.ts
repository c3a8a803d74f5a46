import { mkdtemp, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { mount } from '../api/mount.js';
import { createMemoryStore } from '../backends/memory/store.js';
import { KvfsError } from '../base/errors.js';
import type { DriverName } from '../fuse/driver.js';
import { checkFuse, missingPrivilege } from '../fuse/preflight.js';

/**
 * Mounts a store in memory for a moment, and gives the driver that did it. Capabilities, seccomp, AppArmor and the mode
 * of `fusermount3` all have a say, so only trying tells.
 */
export async function tryMounting(): Promise<DriverName> {
  checkFuse(false);
  // A container with a read-only root often has no /tmp to write in.
  const dir = await mkdtemp(join(tmpdir(), 'kvfs-doctor-'))
    .catch(() => mkdtemp('/dev/shm/kvfs-doctor-'))
    .catch(() => {
      throw new KvfsError('there is no temporary directory to try a mount in. Set TMPDIR to one that you can write.');
    });
  try {
    const trial = await mount(createMemoryStore({ key: '' }), dir, { readOnly: true });
    await trial.unmount();
    return trial.driver;
  } catch (error) {
    const cause = missingPrivilege();
    throw cause === undefined
      ? error
      : new KvfsError(`cannot mount: ${cause}, or use "kvfs sync", which needs no privilege.`);
  } finally {
    await rmdir(dir).catch(() => {});
  }
}
