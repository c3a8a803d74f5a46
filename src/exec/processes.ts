import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';

/** What /proc says of a process. */
export interface Process {
  readonly pid: number;
  /** `T` is stopped, and `Z` ended and not yet collected. */
  readonly state: string;
  readonly parent: number;
  readonly group: number;
  /** The group that has its terminal, or -1. */
  readonly foreground: number;
  readonly handlesSuspend: boolean;
  /** Tells it from a later process with the same ID. */
  readonly startedAt: string;
}

export function inspect(pid: number): Process | undefined {
  try {
    const line = readFileSync(`/proc/${pid}/stat`, 'latin1');
    // The program's name comes before these, and may hold anything.
    const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
    const [parent, group, foreground] = [Number(fields[1]), Number(fields[2]), Number(fields[5])];
    const handlesSuspend = (BigInt(fields[31] ?? 0) >> BigInt(constants.signals.SIGTSTP - 1)) % 2n === 1n;
    return { pid, handlesSuspend, state: fields[0] ?? '', parent, group, foreground, startedAt: fields[19] ?? '' };
  } catch {
    return undefined;
  }
}

export function allProcesses(): Process[] {
  if (!inspect(process.pid)) return [];
  return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && inspect(Number(name))) || []);
}

/** Those of `roots` that still run, and all that they have started. */
export function withDescendants(roots: readonly Process[]): Process[] {
  const all = allProcesses().filter(({ state }) => state !== 'Z');
  const found = new Set(
    all.filter((one) => roots.some((root) => root.pid === one.pid && root.startedAt === one.startedAt)),
  );
  for (const { pid } of found) for (const one of all) if (one.parent === pid) found.add(one);
  return [...found];
}

export function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended, or belongs to another user by now.
  }
}
