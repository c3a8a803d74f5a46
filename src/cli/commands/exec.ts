import { emptyError } from '../../api/emptiness.js';
import { stackStore } from '../../api/stack.js';
import { backendCalled } from '../../backends/registry.js';
import { UsageError } from '../../base/errors.js';
import { endingBy, type Ending } from '../../exec/child.js';
import { checkEncoding } from '../../exec/encoding.js';
import { composer, type Environment } from '../../exec/environment.js';
import { parsePicks, type KeyPick } from '../../exec/names.js';
import { collectOrphans } from '../../exec/orphans.js';
import { Source } from '../../exec/source.js';
import { Supervisor } from '../../exec/supervisor.js';
import { keepTrying } from '../../service/keep-trying.js';
import { withGuard } from '../../store/guard.js';
import { namingOf } from '../../store/naming.js';
import type { KvStore } from '../../store/store.js';
import type { Invocation } from '../commands.js';
import { credentialsIn } from '../credentials.js';
import { RESTART_GRACE } from '../exec-options.js';
import type { Settings } from '../options.js';
import { aborted, createRuntime, rootOf, usingBackend, type Runtime } from '../runtime.js';

export async function run(invocation: Invocation): Promise<number> {
  const { args } = invocation;
  // To a backend, `env` is the environment to take its settings from.
  const { env: specs = [], ...settings } = invocation.settings as Settings & { env?: string[] };
  const command = args.slice(args.indexOf('--') + 1);
  const picks = parsePicks(specs, rootOf(settings), dynamicNames(settings), namingOf(backendCalled(settings.backend)));
  assertSensible(invocation, picks);
  const runtime = {
    ...createRuntime({ ...invocation, settings }),
    format: settings.format ?? 'fields',
    pinLeases: !settings.restart,
  };
  checkEncoding(command, runtime.log);

  let received: NodeJS.Signals | undefined;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => (received = signal));
  if (process.pid === 1) await collectOrphans(runtime.log);

  let ending: Ending | undefined;
  await keepTrying(runtime, () =>
    usingBackend(runtime, async (backend) => {
      const { source, first } = openSource(backend, picks, command, runtime);
      const environment = await Promise.race([first, aborted(runtime.signal)]);
      if (environment && !runtime.signal.aborted) ending = await supervise(command, environment, source, runtime);
      return 0;
    }),
  );
  const { code, signal, failure } = ending ?? endingBy(received ?? 'SIGTERM');
  if (failure !== undefined) process.stderr.write(`kvfs: ${failure}\n`);
  // A shell ends its script at Ctrl-C only if the command that it waits for dies of that signal.
  if (signal === 'SIGINT') process.removeAllListeners(signal).kill(process.pid, signal);
  return code;
}

function assertSensible({ settings, sources }: Invocation, picks: readonly KeyPick[]): void {
  const { prefix, dynamic, restart } = settings;
  if (!prefix && picks.length === 0 && !dynamic)
    throw new UsageError(
      'say which keys become variables, with --prefix, --env or --dynamic. For the whole store, write --prefix /.',
    );
  if (settings.passEnv?.some((name) => !/^\w+$/.test(name)))
    throw new UsageError('--pass-env takes the name of one variable, as in --pass-env VAULT_TOKEN.');
  const isFlag = (name: string): boolean => sources[name]?.startsWith('--') === true;
  if (!restart && ['restartSignal', 'restartGrace'].some(isFlag))
    throw new UsageError('--restart-signal and --restart-grace require --restart.');
  if (!prefix && !dynamic && ['envPrefix', 'include', 'exclude'].some(isFlag))
    throw new UsageError(
      '--env-prefix, --include and --exclude do not apply to --env. Add --prefix, or leave them out.',
    );
}

function dynamicNames({ dynamic = [] }: Settings): string[] {
  return dynamic.map((spec) => spec.trim().split('=')[0] as string);
}

function openSource(
  backend: KvStore,
  picks: readonly KeyPick[],
  command: readonly string[],
  runtime: Runtime,
): { source: Source; first: Promise<Environment> } {
  const { prefix, dynamic, envPrefix, passEnv = [], failIfEmpty, timeout, cacheTtl: interval, log } = runtime;
  const stack = prefix || dynamic ? stackStore(prefix ? backend : onlyDynamic(backend, runtime), runtime) : undefined;
  const tree = stack && {
    store: stack.store,
    root: rootOf(runtime),
    async onEmpty(): Promise<void> {
      const explanation = await stack.explainEmpty();
      if (failIfEmpty) throw emptyError(explanation);
      log.warn(explanation);
    },
  };
  const withheld = credentialsIn(process.env).filter((name) => !passEnv.includes(name));
  const compose = composer({ own: process.env, withheld, command, envPrefix, log });
  const source = new Source({ store: withGuard(backend, log), picks, tree, compose, timeout, interval, log });
  const start = async (): Promise<Environment> => {
    await stack?.check();
    return source.first();
  };
  return { source, first: start() };
}

/** Without `--prefix` the dynamic secrets lie at the root, beside all that the token may read. */
function onlyDynamic(backend: KvStore, runtime: Runtime): KvStore {
  const names = dynamicNames(runtime).map((name) => (runtime.format === 'fields' ? `${name}/` : name));
  return { ...backend, list: (dir, call) => (dir === '' ? Promise.resolve({ names }) : backend.list(dir, call)) };
}

async function supervise(command: string[], first: Environment, source: Source, runtime: Runtime): Promise<Ending> {
  const { restart, restartSignal = 'TERM', restartGrace = RESTART_GRACE, log } = runtime;
  const supervisor = new Supervisor(first, { command, restartSignal: `SIG${restartSignal}`, restartGrace, log });
  // The runtime's own signal does not do here: SIGHUP aborts it, and the command may take that for a reload.
  const ended = new AbortController();
  if (restart) void source.follow((environment) => supervisor.offer(environment), ended.signal);
  return supervisor.run().finally(() => ended.abort());
}
