import { spawn, type ChildProcess, type StdioOptions } from 'node:child_process';
import { closeSync, openSync, readdirSync, readlinkSync } from 'node:fs';
import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';

/** In ms: the quiet that ends a burst, the longest that a burst delays a run, and the jitter that keeps replicas apart. */
const DEBOUNCE = { quiet: 200, longest: 2000, jitter: 300 };

/** Runs `--on-change`: after a burst of changes, and one run at a time. */
export class ChangeHook {
  readonly #command: string;
  readonly #directory: string;
  readonly #log: Log;
  readonly #paths = new Set<string>();
  #burstStartedAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #running: { child: ChildProcess; done: Promise<void> } | undefined;
  #closed = false;

  constructor(command: string, directory: string, log: Log) {
    this.#command = command;
    this.#directory = directory;
    this.#log = log;
  }

  /** Takes paths relative to the directory. */
  changed(paths: readonly string[]): void {
    if (this.#paths.size === 0) this.#burstStartedAt = performance.now();
    for (const path of paths) this.#paths.add(path);
    this.#schedule();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    const pid = this.#running?.child.pid;
    if (pid === undefined) return;
    // The hook leads a process group, so this reaches what it started too.
    signalGroup(pid, 'SIGTERM');
    const timer = setTimeout(() => signalGroup(pid, 'SIGKILL'), 2000);
    await this.#running?.done;
    clearTimeout(timer);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#running || this.#closed || this.#paths.size === 0) return;
    const untilLongest = this.#burstStartedAt + DEBOUNCE.longest - performance.now();
    const delay = Math.min(DEBOUNCE.quiet + Math.random() * DEBOUNCE.jitter, untilLongest);
    if (delay > 0) this.#timer = setTimeout(() => this.#run(), delay);
    else this.#run();
  }

  #run(): void {
    const input = [...this.#paths]
      .sort()
      .map((path) => `${path}\0`)
      .join('');
    this.#paths.clear();
    const devNull = openSync('/dev/null', 'r');
    const env = { ...process.env, KVFS_DIRECTORY: this.#directory };
    const child = spawn('/bin/sh', ['-c', this.#command], { stdio: stdioWithoutFuse(devNull), env, detached: true });
    closeSync(devNull);
    // A hook need not read its input.
    child.stdin?.on('error', () => {}).end(input);
    const done = new Promise<string | undefined>((resolve) => {
      child.on('error', (error) => resolve(describeError(error)));
      child.on('exit', (code, signal) => resolve(code === 0 ? undefined : (signal ?? `status ${code}`)));
    }).then((cause) => {
      if (cause !== undefined && !this.#closed) this.#log.warn('the --on-change command failed', { cause });
      this.#running = undefined;
      this.#schedule();
    });
    this.#running = { child, done };
  }
}

function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // It has ended already.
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
