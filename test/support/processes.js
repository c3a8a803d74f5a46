import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The developer's own servers, tokens and editor must never reach a test. */
const PERSONAL = /^(CONSUL_|ETCD_|ETCDCTL_|NOMAD_|VAULT_|BAO_|KUBE|KVFS_|EDITOR$|VISUAL$|DEBUG$|NOTIFY_SOCKET$|XDG_)/;
const ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !PERSONAL.test(name))),
  // Not even root can create this.
  HOME: '/proc/no-home',
  // Node would parse this file at every start.
  NODE_EXTRA_CA_CERTS: undefined,
  LC_ALL: 'C.UTF-8',
  KVFS_DRIVER: process.env.TEST_DRIVER,
};

export function findOnPath(program) {
  return process.env.PATH.split(delimiter)
    .map((dir) => join(dir, program))
    .find((path) => existsSync(path));
}

/** Starts a program. `stdout` and `stderr` grow as it runs. With `input: null` its stdin stays open. */
export function start(program, args, { env, cwd = '/', input = '', ...options } = {}) {
  // `spawn` waits for its own chdir, which would deadlock on a mount whose proxy runs in this process.
  const child = spawn('env', ['-C', cwd, program, ...args], { ...options, env: { ...ENV, ...env } });
  const started = {
    child,
    stdout: '',
    stderr: '',
    isRunning: () => child.exitCode === null && child.signalCode === null,
    ended: once(child, 'close').then(([code, signal]) => ({
      code: code ?? signal,
      stdout: started.stdout,
      stderr: started.stderr,
    })),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return started.ended;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream]?.setEncoding('utf8').on('data', (text) => (started[stream] += text));
  }
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  return started;
}

export const run = (program, args, options) => start(program, args, options).ended;

/** Gives a program's output, and throws if it fails. */
export async function output(program, args, options) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${code}\n${stderr}${stdout}`);
  return stdout;
}

/** Runs a bash script that must succeed in every step. */
export const sh = (script, cwd, env) => output('bash', ['-euo', 'pipefail', '-c', script], { cwd, env });
/** Runs a bash script that may fail. */
export const trySh = (script, cwd, env) => run('bash', ['-c', script], { cwd, env });

export const shellWord = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** Starts a command on a terminal of its own. `type` sends it keys. */
export function startOnTerminal(command, { env, ...options } = {}) {
  const started = start('script', ['-qefc', command.map(shellWord).join(' '), '/dev/null'], {
    ...options,
    env: { TERM: 'xterm', SHELL: '/bin/sh', ...env },
    input: null,
  });
  return Object.assign(started, { type: (keys) => started.child.stdin.write(keys) });
}

/** Gives the first truthy result of `condition`. */
export async function until(condition, what = String(condition), timeout = 30_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`gave up waiting for: ${what}`);
    await sleep(10);
  }
}

export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer());
  const ports = await Promise.all(servers.map(listen));
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}
