import { once } from 'node:events';
import { appendFileSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { DEFAULTS } from '../api/defaults.js';
import { backendCalled, BACKENDS, DEFAULT_BACKEND } from '../backends/registry.js';
import { createCounters, type Counters } from '../base/counters.js';
import { describeError, KvfsError, UsageError } from '../base/errors.js';
import type { Expiries } from '../base/expiries.js';
import { createLog, type Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { askStarter, isDaemon, openSystemLog, startDaemon, tellStarter } from '../service/daemon.js';
import type { MetricsSource } from '../service/metrics.js';
import { namingOf } from '../store/naming.js';
import { select } from '../store/selection.js';
import type { KvStore } from '../store/store.js';
import type { Invocation } from './commands.js';
import type { Settings } from './options.js';

/** The settings with the defaults that all commands share, and what is made from them. */
export type Runtime = Settings &
  Required<Pick<Settings, 'backend' | 'timeout' | 'maxValueSize'>> & {
    log: Log;
    counters: Counters;
    expiries: Expiries;
    signal: AbortSignal;
  };

export function createRuntime({ settings, warnings, signal }: Invocation): Runtime {
  // Under steady work V8 would grow its young generation to 48 MB, and its old one to four times what is in use.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=60');
  const { backend = DEFAULT_BACKEND, timeout = DEFAULTS.timeout } = settings;
  const declared = backendCalled(backend);
  const { maxValueSize = declared.maxValueSize, format = declared.defaultFormat } = settings;
  const log = createLog({
    format: settings.logFormat ?? 'text',
    debug: settings.debug ?? false,
    write: logWriter(settings.logFile),
  });
  for (const warning of warnings) log.warn(warning);
  if (settings.onChangeAtStart && settings.onChange === undefined)
    log.warn('--on-change-at-start has no command to run. Give one with --on-change');
  return { ...settings, backend, timeout, maxValueSize, format, log, counters: createCounters(), expiries: {}, signal };
}

/** The directory that `--prefix` names, as the chosen backend reads it. */
export function rootOf({ backend, prefix }: Settings): string {
  return namingOf(backendCalled(backend)).rootOf(prefix);
}

/** Runs the same command line as a daemon, with `descriptor` open, and gives the exit code for the starter. */
export function runInBackground({ args, signal }: Invocation, descriptor?: number): Promise<number> {
  const program = fileURLToPath(new URL('../../bin/kvfs.js', import.meta.url));
  const ask = async (question: string): Promise<string> => (await import('./prompt.js')).askHidden(question, signal);
  return startDaemon(program, args, ask, signal, descriptor);
}

function logWriter(path: string | undefined): (line: string) => void {
  if (path === undefined && !isDaemon) return (line) => void process.stderr.write(line);
  if (path === undefined) {
    const systemLog = openSystemLog();
    return (line) => {
      systemLog(line);
      if (line.includes('warn')) void tellStarter(line);
    };
  }
  try {
    const file = openSync(path, 'a', 0o600);
    return (line) => {
      try {
        appendFileSync(file, line);
      } catch {
        // A full disk must not fail the operation that is being logged.
        process.stderr.write(line);
      }
    };
  } catch (error) {
    throw new KvfsError(`cannot open the log file ${quote(path)} (${describeError(error)}). Check --log-file.`);
  }
}

/** Opens the chosen backend for as long as `use` runs. */
export async function usingBackend<T>(runtime: Runtime, use: (store: KvStore) => Promise<T>): Promise<T> {
  const prompt = async (question: string): Promise<string> =>
    isDaemon ? askStarter(question) : (await import('./prompt.js')).askHidden(question, runtime.signal);
  // Credentials outlive `sync --once` only if it has written files that hold them.
  const keepLeases = (): boolean => runtime.once === true && runtime.counters.syncs > 0;
  assertDynamicShown(runtime);
  const store = await BACKENDS[runtime.backend].open({ ...runtime, prompt, keepLeases });
  try {
    return await use(store);
  } finally {
    await store.close?.();
  }
}

/** A dynamic secret is issued at start, which must not happen to one that is left out. */
function assertDynamicShown({ dynamic = [], format, ...patterns }: Runtime): void {
  const selection = dynamic.length > 0 ? select(patterns, '') : undefined;
  for (const name of dynamic.map((spec) => spec.split('=')[0] as string)) {
    if (selection && !(format === 'fields' ? selection.mayHaveIn(`${name}/`) : selection.has(name)))
      throw new UsageError(
        `--include or --exclude leaves out ${quote(name)}, which --dynamic names. Change one of them.`,
      );
  }
}

/** Starts the health and metrics endpoints, if they are asked for. They last as long as the process. */
export async function startMetrics(
  { metricsAddress, counters, expiries }: Runtime,
  source: Omit<MetricsSource, 'counters' | 'expiries'>,
): Promise<void> {
  if (metricsAddress)
    await (await import('../service/metrics.js')).serveMetrics(metricsAddress, { ...source, counters, expiries });
}

export async function aborted(signal: AbortSignal): Promise<undefined> {
  if (!signal.aborted) await once(signal, 'abort');
}
