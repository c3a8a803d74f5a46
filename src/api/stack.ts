import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { callWithin } from '../store/call.js';
import { isOutage } from '../store/errors.js';
import { withGuard } from '../store/guard.js';
import { withPrefix } from '../store/prefix.js';
import { checkStore, type KvStore } from '../store/store.js';

export interface Health {
  /** Files can be read. */
  ready: boolean;
  /** `stale`: the store is out of reach, and `--stale-if-error` still allows serving. */
  state: 'ok' | 'stale' | 'unreachable' | 'refused';
  cause?: string;
}

export interface Stack {
  /** The backend below its prefix, held to deadlines. A mount puts its cache on top. */
  readonly store: KvStore;
  /** Throws unless the store answers at once and accepts the credentials. */
  check(): Promise<void>;
  health(): Promise<Health>;
}

export interface StackOptions {
  prefix?: string;
  timeout: number;
  staleIfError?: number;
  log: Log;
}

/** In ms: how long a health check may take, and how long its answer stands. */
const HEALTH = { timeout: 2000, validFor: 500 };

export function stackStore(backend: KvStore, { prefix, timeout, staleIfError = 0, log }: StackOptions): Stack {
  const store = withGuard(withPrefix(backend, prefix), log);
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

  return {
    store,
    check: () => check(timeout),
    health() {
      if (!latest || performance.now() > latest.until) latest = { health: examine(), until: Infinity };
      return latest.health;
    },
  };
}
