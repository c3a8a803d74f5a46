import { execFile } from 'node:child_process';
import { close, fsync, openSync, statfsSync } from 'node:fs';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import { systemCode } from '../base/errors.js';

/** The `statfs` types of tmpfs and ramfs, of which a power cut leaves nothing anyway. */
const IN_MEMORY = [0x01021994, 0x858458f6];
/** Each `fsync` may wait for the disk, so for more paths than this one `syncfs` is quicker. */
const MOST_FSYNCS = 512;
const PARALLEL = 16;

/** Waits until a directory, and these files and directories below it, would survive a power cut. */
export async function flush(directory: string, paths: readonly string[] = []): Promise<void> {
  if (IN_MEMORY.includes(statfsSync(directory).type)) return;
  if (paths.length > MOST_FSYNCS && (await flushVolume(directory))) return;
  try {
    await pLimit(PARALLEL).map([...paths, directory], flushOne);
  } catch (error) {
    // --perm may keep even the owner from opening a file.
    if (systemCode(error) !== 'EACCES' || !(await flushVolume(directory))) throw error;
  }
}

async function flushOne(path: string): Promise<void> {
  const file = openSync(path, 'r');
  try {
    await promisify(fsync)(file);
  } catch (error) {
    // Some filesystems cannot flush a directory.
    if (!['EINVAL', 'ENOTSUP'].includes(systemCode(error) ?? '')) throw error;
  } finally {
    close(file, () => {});
  }
}

/** Node has no `syncfs`. False where the program is missing, or fails. */
function flushVolume(directory: string): Promise<boolean> {
  return new Promise((resolve) => execFile('sync', ['-f', directory], (error) => resolve(!error)));
}
