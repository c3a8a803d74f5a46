import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../base/log.js';
import { allProcesses } from './processes.js';

const WITHOUT_WAITING = 1;
/** In ms. It bounds how often /proc is read. */
const PAUSE = 100;

/** PID 1 inherits every process whose parent ends, and each stays a zombie until it is collected. Node collects only its own. */
export async function collectOrphans(log: Log): Promise<void> {
  const koffi = await import('koffi').then(
    (module) => module.default,
    () => log.warn('cannot load koffi, so orphans stay zombies. Run kvfs under an init such as tini'),
  );
  if (!koffi) return;
  const waitpid = koffi.load(null).func('waitpid', 'int', ['int', 'void *', 'int']);
  let isDue = false;

  async function collect(): Promise<void> {
    await sleep(PAUSE);
    isDue = false;
    const zombies = allProcesses().filter(({ state, parent }) => state === 'Z' && parent === process.pid);
    // Meanwhile Node collects its own, whose exit it would otherwise never see.
    await sleep(PAUSE);
    await nextTurn();
    for (const { pid } of zombies) waitpid(pid, null, WITHOUT_WAITING);
  }

  process.on('SIGCHLD', () => {
    if (!isDue) void collect();
    isDue = true;
  });
}
