import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { describeError, KvfsError } from '../base/errors.js';
import { notify } from './notify.js';

/** What a daemon tells the command that started it, until it is ready. */
type Report = { stderr: string } | { question: string } | { ready: true };

const CHILD = 'KVFS_DAEMON_CHILD';

/** Set in the background process. Its own children must not take themselves for one. */
export const isDaemon = process.env[CHILD] !== undefined && process.send !== undefined;
delete process.env[CHILD];

/** Runs the command line `args` in the background, with `descriptor` open. Gives 0 once it is ready, or its exit code if it ends first. */
export function startDaemon(
  program: string,
  args: readonly string[],
  ask: (question: string) => Promise<string>,
  signal: AbortSignal,
  descriptor?: number,
): Promise<number> {
  // It keeps no other descriptor of the caller's, or `$(kvfs mount --daemon …)` would never end.
  const kept = Array.from({ length: Math.max(3, (descriptor ?? 0) + 1) }, (_, fd) =>
    fd === descriptor ? fd : 'ignore',
  );
  const child = fork(program, args, {
    detached: true,
    stdio: [...kept, 'ipc'],
    env: { ...process.env, [CHILD]: '1' },
  });
  signal.addEventListener('abort', () => child.kill());
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code) => resolve(code || 1));
    child.on('message', (report: Report) => {
      if ('stderr' in report) process.stderr.write(report.stderr);
      else if ('question' in report)
        ask(report.question).then(
          (answer) => child.send(answer),
          (error: Error) => {
            // Nothing is mounted before the question is answered.
            child.kill('SIGKILL');
            reject(error);
          },
        );
      else resolve(0);
    });
  });
}

/** Shows text on the starter's terminal. False once the starter has gone. */
export function tellStarter(stderr: string): Promise<boolean> {
  return report({ stderr });
}

export async function askStarter(question: string): Promise<string> {
  await report({ question });
  const [answer] = (await Promise.race([once(process, 'message'), once(process, 'disconnect')])) as [string?];
  if (answer === undefined) throw new KvfsError('no credential was given. Type it, or use --credential-file.');
  return answer;
}

let isReady = false;
export const hasAnnouncedReady = (): boolean => isReady;

/** Tells whoever waits, the starter or systemd, that files can be read. */
export async function announceReady(): Promise<void> {
  isReady = true;
  await notify('READY=1', 'STATUS=Ready').catch(async (error: unknown) => {
    // The files can be read all the same, and the variable may have been meant for a parent.
    const line = `kvfs: warning: cannot announce readiness at NOTIFY_SOCKET: ${describeError(error)}\n`;
    if (!(await tellStarter(line))) process.stderr.write(line);
  });
  if (isDaemon) {
    process.chdir('/');
    await report({ ready: true });
    if (process.connected) process.disconnect();
  }
}

/** A daemon has no stderr. Without `--log-file` its lines go to the system log. */
export function openSystemLog(): (line: string) => void {
  const logger = spawn('logger', ['-t', 'kvfs'], { stdio: ['pipe', 'ignore', 'ignore'], cwd: '/' });
  logger.on('error', () => {}).stdin.on('error', () => {});
  return (line) => void logger.stdin.write(line);
}

function report(message: Report): Promise<boolean> {
  return new Promise((resolve) => {
    if (isDaemon && process.connected) process.send?.(message, undefined, undefined, (error) => resolve(!error));
    else resolve(false);
  });
}
