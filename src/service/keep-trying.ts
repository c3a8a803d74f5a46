import { setTimeout as sleep } from 'node:timers/promises';
import type { Counters } from '../base/counters.js';
import { describeError, KvfsError, UsageError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { hasAnnouncedReady } from './daemon.js';
import { notify } from './notify.js';

interface Start {
  wait?: boolean;
  once?: boolean;
  counters: Counters;
  log: Log;
  signal: AbortSignal;
}

const FIRST_PAUSE = 500;
const LONGEST_PAUSE = 15_000;

/**
 * Runs a command, and with `--wait` again for as long as it fails before it is ready. An exit would end systemd's start
 * job, and with that release the services that are ordered after it.
 */
export async function keepTrying(
  { wait, once, counters, log, signal }: Start,
  command: () => Promise<number>,
): Promise<number> {
  let said: string | undefined;
  for (let pause = FIRST_PAUSE; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
    try {
      return await command();
    } catch (error) {
      const hasStarted = hasAnnouncedReady() || counters.syncs > 0;
      if (!wait || hasStarted || !(error instanceof KvfsError) || error instanceof UsageError) throw error;
      const cause = describeError(error);
      if (cause !== said) {
        log.warn('cannot start yet, and will keep trying', { cause });
        await notify(`STATUS=Waiting: ${cause.replaceAll('\n', ' ')}`).catch(() => {});
      }
      said = cause;
    }
    // Machines that lost their store together do not come back in step.
    await sleep(pause * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
    if (signal.aborted && once) throw new KvfsError(`interrupted before anything was copied: ${said}`);
    if (signal.aborted) return 0;
  }
}
