import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { LRUCache } from 'lru-cache';

/** What `/proc` says about a thread that is waiting for kvfs. */
export interface Process {
  readonly pid: number;
  /** The thread that called. */
  readonly thread: number;
  /** The program's name, cut to 15 bytes. */
  readonly name: string;
}

const ENDING_SIGNALS = (['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGKILL', 'SIGTERM'] as const).reduce(
  (mask, name) => mask | (1 << (constants.signals[name] - 1)),
  0,
);
/** The place of `exit_code` in `/proc/PID/stat`, counted from the field after the name. */
const EXIT_CODE = 49;

/** The kernel names threads as kvfs's own PID namespace does, and a `/proc` of another would describe strangers. */
const isOurProc = attempt(() => readlinkSync('/proc/self')) === String(process.pid);

const recent = new LRUCache<number, Process>({ max: 256, ttl: 100, noUpdateTTL: true, ttlResolution: 0 });

export function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export function readProc(thread: number, file: string): string | undefined {
  return thread === 0 || !isOurProc ? undefined : attempt(() => readFileSync(`/proc/${thread}/${file}`, 'utf8'));
}

/** Gives `undefined` for a caller that cannot be seen. */
export function processOf(thread: number): Process | undefined {
  const status = readProc(thread, 'status');
  if (status === undefined) return undefined;
  return { thread, pid: Number(/^Tgid:\t(\d+)/m.exec(status)?.[1]), name: /^Name:\t(.*)/.exec(status)?.[1] ?? '' };
}

/** The same, but its name may be from before an `execve` of a moment ago. No id is used again that soon. */
export function recentProcessOf(thread: number): Process | undefined {
  const process = recent.get(thread) ?? processOf(thread);
  if (process) recent.set(thread, process);
  return process;
}

/**
 * Why a thread closes a descriptor: as it runs, in the middle of `execve`, as it exits, or as it dies of a signal, whose
 * number is then given.
 */
export function stateOf(thread: number): 'running' | 'replaced' | 'exiting' | number {
  // A process gives up its memory before its descriptors, both when it ends and in `execve`.
  const [size, , , code] = (readProc(thread, 'statm') ?? '').split(' ');
  if (size !== '0') return code === '0' ? 'replaced' : 'running';
  // Only now is `stat` safe to read: it takes a lock that `execve` holds while it waits for our answer to its close.
  const stat = readProc(thread, 'stat') ?? '';
  return Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[EXIT_CODE]) & 0x7f || 'exiting';
}

export function hasEnded({ pid }: Process): boolean {
  return !/^State:\t[^ZX]/m.test(readProc(pid, 'status') ?? '');
}

export function argumentsOf({ pid }: Process): string[] {
  return readProc(pid, 'cmdline')?.split('\0').slice(1) ?? [];
}

export function hasChildProcesses({ pid }: Process): boolean {
  const threads = attempt(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return threads.some((thread) => readProc(pid, `task/${thread}/children`));
}

/** Whether a signal is pending that asks the thread to stop. A fatal one shows as SIGKILL. */
export function isAskedToStop(thread: number): boolean | undefined {
  const status = readProc(thread, 'status');
  if (status === undefined) return undefined;
  const [own, shared, blocked] = ['SigPnd', 'ShdPnd', 'SigBlk'].map((field) =>
    parseInt(new RegExp(`^${field}:\\t\\w*(\\w{4})$`, 'm').exec(status)?.[1] ?? '0', 16),
  ) as [number, number, number];
  return ((own | shared) & ~blocked & ENDING_SIGNALS) !== 0;
}
