import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { CONTROL_NAME } from '../tree/names.js';
import { FILESYSTEM_TYPE, mountAt } from './mount-table.js';
import { HELPER_ENV } from './unmount.js';

export type Probe =
  | { state: 'serving'; status: Record<string, unknown> }
  /** `dead`: its process has gone. `hung`: it does not answer. `closed`: it does not let this user in. */
  | { state: 'unmounted' | 'dead' | 'hung' | 'closed' };

const PATIENCE = 4000;

export function statusFile(mountPoint: string): string {
  return join(mountPoint, CONTROL_NAME, 'status');
}

/** Asks the kvfs at a real path how it is. A child process reads, since Node cannot exit while a read of its own hangs. */
export function probeMount(path: string): Promise<Probe> {
  if (mountAt(path)?.type !== FILESYSTEM_TYPE) return Promise.resolve({ state: 'unmounted' });
  return new Promise((resolve) => {
    const reader = execFile(
      'cat',
      [statusFile(path)],
      { env: HELPER_ENV, maxBuffer: Infinity },
      (error, stdout, stderr) => {
        clearTimeout(timer);
        if (!error) resolve({ state: 'serving', status: JSON.parse(stdout) as Record<string, unknown> });
        else resolve({ state: /not connected|connection abort/.test(stderr) ? 'dead' : 'closed' });
      },
    );
    const timer = setTimeout(() => {
      resolve({ state: 'hung' });
      reader.kill('SIGKILL');
    }, PATIENCE);
  });
}
