import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stopAtEnd, tempDir } from './fixtures.js';
import { startKvfs } from './kvfs.js';
import { until } from './processes.js';

/** Starts `kvfs sync`, and waits for its first set of files or its end. */
export async function sync(args, dir = tempDir(), env = { VAULT_TOKEN: 'root' }) {
  const syncer = stopAtEnd(startKvfs(['sync', dir, ...args], { env }));
  await until(() => syncer.stderr.includes('synced') || !syncer.isRunning());
  return Object.assign(syncer, {
    dir,
    read: (name) => (existsSync(join(dir, name)) ? readFileSync(join(dir, name), 'utf8') : undefined),
  });
}
