import { spawn, type StdioOptions } from 'node:child_process';
import { closeSync, openSync, readdirSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError } from '../base/errors.js';

export interface HookRun {
  /** Gives the cause of a failure. */
  readonly ended: Promise<string | undefined>;
  /** Ends the command and what it has started. */
  stop(): Promise<void>;
}

/** The time between SIGTERM and SIGKILL, and between looks at what is left, in ms. */
const STOPPING = { grace: 2000, look: 20 };

export function startRun(command: string, directory: string, input: string): HookRun {
  const devNull = openSync('/dev/null', 'r');
  try {
    const env = { ...process.env, KVFS_DIRECTORY: directory };
    // It leads a process group, so that a signal reaches what it starts too.
    const child = spawn('/bin/sh', ['-c', command], { stdio: stdioWithoutFuse(devNull), env, detached: true });
    // A hook need not read its input.
    child.stdin?.on('error', () => {}).end(input);
    const ended = new Promise<string | undefined>((resolve) => {
      child.on('error', (error) => resolve(describeError(error)));
      child.on('exit', (code, signal) => resolve(code === 0 ? undefined : (signal ?? `status ${code}`)));
    });
    return { ended, stop: async () => (child.pid === undefined ? undefined : stopGroup(child.pid)) };
  } finally {
    closeSync(devNull);
  }
}

async function stopGroup(leader: number): Promise<void> {
  const deadline = performance.now() + STOPPING.grace;
  for (let isLeft = signalGroup(leader, 'SIGTERM'); isLeft; isLeft = signalGroup(leader, 0)) {
    if (performance.now() > deadline) return void signalGroup(leader, 'SIGKILL');
    await sleep(STOPPING.look);
  }
}

/** False if all its processes have ended. */
function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal);
  } catch {
    return false;
  }
}

/** libfuse leaves /dev/fuse open across exec. A child that held it would make the mount hang if kvfs were killed. */
function stdioWithoutFuse(devNull: number): StdioOptions {
  const stdio: ('pipe' | 'inherit' | 'ignore' | number)[] = ['pipe', 'inherit', 'inherit'];
  for (const fd of openDescriptors().filter(isFuse)) {
    while (stdio.length <= fd) stdio.push('ignore');
    stdio[fd] = devNull;
  }
  return stdio;
}

function openDescriptors(): number[] {
  return process.platform === 'linux' ? readdirSync('/proc/self/fd').map(Number) : [];
}

function isFuse(fd: number): boolean {
  try {
    return readlinkSync(`/proc/self/fd/${fd}`) === '/dev/fuse';
  } catch {
    return false;
  }
}
