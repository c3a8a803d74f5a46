import { Bystander } from './bystander.js';
import type { Child } from './child.js';
import { inspect } from './processes.js';

/** These end a process that does not handle them, which is how the bystander notices them. */
const FATAL = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGABRT', 'SIGPWR'] as const;
const FROM_TERMINAL: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGTSTP', 'SIGWINCH'];
/** kvfs may stop with its child before it has heard of the Ctrl-Z, and hear of it within this many ms of going on. */
const LATE_SUSPEND = 1000;

/**
 * Passes signals on to the current child, unless it has got them too, and stops kvfs when job control stops the child.
 * `heard` learns of each at once. The handlers stay, so that a late signal does not keep leases from being revoked.
 */
export function relaySignals(current: () => Child | undefined, heard: (signal: NodeJS.Signals) => void): () => void {
  const bystander = new Bystander();
  let isSuspending = false;
  let resumedAt = -Infinity;

  function relay(signal: NodeJS.Signals, wasForGroup?: boolean, child = current()): void {
    const [own, its] = [inspect(process.pid), child?.inspect()];
    const hasTerminal = own ? own.group === own.foreground : process.stderr.isTTY;
    const isShared = wasForGroup ?? (hasTerminal && FROM_TERMINAL.includes(signal));
    if (!isShared || own?.group !== its?.group) child?.send(signal);
  }

  function suspend(): void {
    isSuspending = true;
    // A second copy does nothing to a program that has no handler for it, unless it comes after `fg`.
    const isHarmless = current()?.inspect()?.handlesSuspend === false && performance.now() - resumedAt > LATE_SUSPEND;
    relay('SIGTSTP', isHarmless ? false : undefined);
    followStop();
  }

  /** The shell waits for kvfs. It must get its terminal back when the child stops, and not before. */
  function followStop(): void {
    const its = current()?.inspect();
    if (its?.state !== 'T' || !(isSuspending || its.group === its.foreground)) return;
    isSuspending = false;
    process.off('SIGTSTP', suspend);
    process.kill(process.pid, 'SIGTSTP');
    resumedAt = performance.now();
    process.on('SIGTSTP', suspend);
  }

  for (const signal of FATAL) {
    process.on(signal, () => {
      heard(signal);
      const child = current();
      void bystander.hasGot(signal).then((wasForGroup) => relay(signal, wasForGroup, child));
    });
  }
  process.on('SIGWINCH', () => relay('SIGWINCH'));
  process.on('SIGTSTP', suspend);
  process.on('SIGCHLD', followStop);
  process.on('SIGCONT', () => {
    isSuspending = false;
    if (current()?.inspect()?.state === 'T') current()?.send('SIGCONT');
  });
  return () => bystander.close();
}
