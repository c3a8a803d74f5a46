// `npm start`: mounts the memory backend in a temporary directory, and says what to try.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const dir = mkdtempSync(join(tmpdir(), 'kvfs-'));
const program = fileURLToPath(new URL('../kvfs.js', import.meta.url));
const kvfs = spawn(process.execPath, [program, 'mount', '--backend', 'memory', dir], { stdio: 'inherit' });
const ended = once(kvfs, 'exit');
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => kvfs.kill(signal));

const isRunning = () => kvfs.exitCode === null && kvfs.signalCode === null;
while (isRunning() && !existsSync(join(dir, 'greeting'))) await sleep(50);
if (isRunning()) {
  console.log(`
In another terminal, try:

  ls -lR ${dir}
  cat ${dir}/greeting
  echo 6543 > ${dir}/app/db/port
  \${EDITOR:-vi} ${dir}/app/config.json
  cat ${dir}/.kvfs/status

Ctrl-C unmounts.`);
}
[process.exitCode] = await ended;
rmdirSync(dir);
