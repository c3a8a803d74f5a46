import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stopAtEnd, tempDir } from './fixtures.js';
import { send } from './http.js';
import { startKvfs } from './kvfs.js';
import { freePorts, until } from './processes.js';

/** Starts `kvfs sync`, and waits for its first set of files or its end. */
export async function sync(args, dir = tempDir(), env = { VAULT_TOKEN: 'root' }) {
  const syncer = stopAtEnd(startKvfs(['sync', dir, ...args], { env }));
  await until(() => syncer.stderr.match(/synced|serving the earlier/) || !syncer.isRunning());
  return Object.assign(syncer, {
    dir,
    read: (name) => (existsSync(join(dir, name)) ? readFileSync(join(dir, name), 'utf8') : undefined),
  });
}

export const setsIn = (dir) => readdirSync(dir).filter((name) => /^\.\.kvfs-[0-9a-f]{12}$/.test(name));

/** The flags that serve metrics on a free port. `read` gives the samples by name, without `kvfs_`. */
export async function useMetrics() {
  const [port] = await freePorts(1);
  const get = (path) => send(`http://127.0.0.1:${port}`, path);
  return {
    args: ['--metrics-address', `127.0.0.1:${port}`],
    get,
    async read() {
      const samples = `${(await get('/metrics')).body}`.matchAll(/^kvfs_(\w+) (\S+)$/gm);
      return Object.fromEntries(
        [...samples].map(([, name, value]) => [name, value === '+Inf' ? Infinity : Number(value)]),
      );
    },
  };
}
