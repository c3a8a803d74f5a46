import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { callWithin } from '../store/call.js';
import { DeniedError, isOutage } from '../store/errors.js';
import { withFilter } from '../store/filter.js';
import { doubtAbout } from '../store/globs.js';
import { withGuard } from '../store/guard.js';
import { asPrefix, namingOf } from '../store/naming.js';
import { withPrefix } from '../store/prefix.js';
import { NAMES_ONLY, select, type Patterns } from '../store/selection.js';
import { checkStore, type Call, type KvStore, type Selection } from '../store/store.js';

export interface Health {
  /** Files can be read. */
  ready: boolean;
  /** `stale`: the store is out of reach, and `--stale-if-error` still allows serving. */
  state: 'ok' | 'stale' | 'unreachable' | 'refused';
  cause?: string;
}

export interface Stack {
  /** The backend, filtered, below its prefix, and held to deadlines. A mount puts its cache on top. */
  readonly store: KvStore;
  /** The backend's directory that `store` shows. */
  readonly root: string;
  /** What the patterns leave of the backend's keys, if there are patterns. */
  readonly selection: Selection | undefined;
  /** Throws unless the store answers at once and accepts the credentials. */
  check(): Promise<void>;
  health(): Promise<Health>;
  /** Says that there are no keys, with the likely cause. */
  explainEmpty(): Promise<string>;
  /** Throws `error`, and adds to a denial what looks wrong with the prefix. */
  rethrow(this: void, error: unknown): Promise<never>;
}

export interface StackOptions extends Patterns {
  prefix?: string;
  timeout: number;
  staleIfError?: number;
  log: Log;
}

/** In ms: how long a health check may take, and how long its answer stands. */
const HEALTH = { timeout: 2000, validFor: 500 };
const HINT_TIMEOUT = 3000;

export function stackStore(backend: KvStore, options: StackOptions): Stack {
  const { prefix, timeout, staleIfError = 0, log, include = [], exclude = [] } = options;
  const root = namingOf(backend).rootOf(prefix);
  const selection = select(options, root, backend);
  for (const pattern of [...include, ...exclude]) {
    const cause = doubtAbout(pattern, root);
    if (cause !== undefined) log.warn('a pattern may not match what you mean', { pattern, cause });
  }
  const store = withGuard(withPrefix(withFilter(backend, selection), prefix), log);
  const check = (limit: number): Promise<void> => checkStore(store, '', { ...callWithin(limit), impatient: true });
  let latest: { health: Promise<Health>; until: number } | undefined;

  async function examine(): Promise<Health> {
    try {
      await check(Math.min(timeout, HEALTH.timeout));
      return { ready: true, state: 'ok' };
    } catch (error) {
      const cause = describeError(error);
      if (!isOutage(error)) return { ready: false, state: 'refused', cause };
      const ready = performance.now() - (store.contact.failure?.since ?? performance.now()) < staleIfError;
      return { ready, state: ready ? 'stale' : 'unreachable', cause };
    } finally {
      if (latest) latest.until = performance.now() + HEALTH.validFor;
    }
  }

  const briefly = (): Call => ({ ...callWithin(Math.min(timeout, HINT_TIMEOUT)), impatient: true });
  /** A failure to find a hint must not take the place of what the hint is for. */
  const hint = async (): Promise<string | undefined> =>
    (await import('./prefix-hint.js')).guessPrefixSlip(backend, root, briefly()).catch(() => undefined);

  async function explainEmpty(): Promise<string> {
    const place = root === '' ? 'in the store' : `below --prefix ${quote(asPrefix(root))}`;
    const unfiltered = selection && (await backend.list(root, { ...briefly(), selection: NAMES_ONLY }).catch(() => {}));
    if (unfiltered?.names.length)
      return `--include and --exclude leave no keys ${place}. Patterns are relative to --prefix, and --exclude wins.`;
    return `there are no keys ${place}. ${(await hint()) ?? 'Check --prefix, --backend and any namespace.'}`;
  }

  async function rethrow(error: unknown): Promise<never> {
    const slip = error instanceof DeniedError ? await hint() : undefined;
    throw slip === undefined ? error : new DeniedError(`${describeError(error)} ${slip}`);
  }

  return {
    store,
    root,
    selection,
    explainEmpty,
    rethrow,
    check: () => check(timeout).catch(rethrow),
    health() {
      if (!latest || performance.now() > latest.until) latest = { health: examine(), until: Infinity };
      return latest.health;
    },
  };
}
