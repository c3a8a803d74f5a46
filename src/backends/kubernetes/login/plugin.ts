import { spawn, type ChildProcess } from 'node:child_process';
import { ExecAuth, type Credential } from '@kubernetes/client-node/dist/exec_auth.js';
import { systemCode } from '../../../base/errors.js';
import { quote } from '../../../base/quote.js';
import { KiB } from '../../../base/units.js';
import { UnauthenticatedError } from '../../../store/errors.js';
import type { Plugin } from './profile.js';

export type Issued = Partial<Credential['status']>;

/** The parts of ExecAuth that give the time of expiry and start the program. Its types hide them, so its version is pinned. */
interface Runner {
  execFn: (command: string, args: string[]) => ChildProcess;
  getCredential(user: { name: string; exec: object }): Promise<{ kind?: string; status?: Issued } | null>;
}

/** In ms. A person may have to log in, in a browser. */
const LONGEST_RUN = 180_000;
const LARGEST_OUTPUT = 256 * KiB;

/** Runs a credential plugin once. What it prints may hold a token, so no error quotes it. */
export async function runPlugin(plugin: Plugin, env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<Issued> {
  const { command, args, apiVersion, cluster, source } = plugin;
  const info = JSON.stringify({ apiVersion, kind: 'ExecCredential', spec: { interactive: false, cluster } });
  const runner = new ExecAuth() as unknown as Runner;
  let child: ChildProcess | undefined;
  let stopped: string | undefined;
  const stop = (cause: string): void => {
    stopped ??= cause;
    child?.kill('SIGKILL');
    // Its own children may hold the pipes open.
    for (const stream of [child?.stdout, child?.stderr]) stream?.destroy();
  };
  runner.execFn = (program, words) => {
    child = spawn(program, words, {
      env: { ...env, ...plugin.env, KUBERNETES_EXEC_INFO: info },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let printed = 0;
    for (const stream of [child.stdout, child.stderr])
      stream?.on('data', (text: string) => (printed += text.length) > LARGEST_OUTPUT && stop('printed too much'));
    // That is where it tells a person which page to open.
    if (process.stderr.isTTY) child.stderr?.on('data', (text: string) => process.stderr.write(text));
    return child;
  };

  const timer = setTimeout(stop, LONGEST_RUN, 'took too long');
  const interrupt = (): void => stop('was interrupted');
  signal.addEventListener('abort', interrupt);
  let cause = 'printed no ExecCredential with a token or a certificate';
  try {
    const { kind, status } = (await runner.getCredential({ name: '', exec: { command, args } })) ?? {};
    const parts = status?.token ? [status.token] : [status?.clientCertificateData, status?.clientKeyData];
    if (kind === 'ExecCredential' && status && parts.every((part) => typeof part === 'string')) return status;
  } catch (error) {
    if (systemCode(error)) cause = 'is missing or not executable';
    else if (child?.exitCode !== 0) cause = stopped ?? `ended with ${child?.signalCode ?? `status ${child?.exitCode}`}`;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', interrupt);
  }
  throw new UnauthenticatedError(
    `the credential plugin ${quote(command)} of ${quote(source)} ${cause}. Run a kubectl command to see why, or to log in.`,
  );
}
