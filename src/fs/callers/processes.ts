import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';

/** What `/proc` says about a thread that is waiting for kvfs. */
export interface Process {
  readonly pid: number;
  /** The program's name, cut to 15 bytes. */
  readonly name: string;
  /** `replaced`: it is in the middle of `execve`. */
  readonly state: 'running' | 'replaced' | 'exiting';
  /** The signal that it is dying of. */
  readonly killedBy?: number;
}

const ENDING_SIGNALS = (['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGKILL', 'SIGTERM'] as const).reduce(
  (mask, name) => mask | (1 << (constants.signals[name] - 1)),
  0,
);
/** The place of `exit_code` in `/proc/PID/stat`, counted from the field after the name. */
const EXIT_CODE = 49;

/** The kernel names threads as kvfs's own PID namespace does, and a `/proc` of another would describe strangers. */
const isOurProc = attempt(() => readlinkSync('/proc/self')) === String(process.pid);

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
  const pid = Number(/^Tgid:\t(\d+)/m.exec(status)?.[1]);
  const name = /^Name:\t(.*)/.exec(status)?.[1] ?? '';
  // A process gives up its memory before its descriptors, both when it ends and in `execve`.
  const code = /^VmExe:\s*(\d+)/m.exec(status)?.[1];
  if (code !== undefined) return { pid, name, state: code === '0' ? 'replaced' : 'running' };
  // Only now is `stat` safe to read: it takes a lock that `execve` holds while it waits for our answer to its close.
  const stat = readProc(thread, 'stat') ?? '';
  const waitStatus = Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[EXIT_CODE]);
  return { pid, name, state: 'exiting', killedBy: waitStatus & 0x7f || undefined };
}

export function hasEnded({ pid }: Process): boolean {
  return !/^State:\t[^ZX]/m.test(readProc(pid, 'status') ?? '');
}

export function argumentsOf({ pid }: Process): string[] {
  return readProc(pid, 'cmdline')?.split('\0').slice(1) ?? [];
}

export function childrenOf({ pid }: Process): number[] {
  const threads = attempt(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return threads.flatMap((thread) => readProc(pid, `task/${thread}/children`)?.match(/\d+/g)?.map(Number) ?? []);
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
