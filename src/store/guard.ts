import { describeError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { beforeDeadline, withGrace } from './call.js';
import { DeniedError, isOutage, UnauthenticatedError, UncertainError } from './errors.js';
import type { Call, KvStore, Tracker } from './store.js';

/** What the latest calls say about the store. */
export interface Contact {
  /** When the store last answered, on the clock of `performance.now()`. */
  answeredAt: number;
  /** Set while the store is unreachable or refuses the credentials. */
  failure: { error: Error; since: number } | undefined;
}

/**
 * The kernel lets one caller at a time look up names in a directory. In an outage each caller in that queue would wait
 * for its own timeout after those before it. So for this long after a call has timed out, the next ones fail at once.
 */
const FAIL_FAST = 250;
/** A call that failed sooner than this, or tried only once, says too little about the store. */
const FAIR_TRY = 150;

/** Holds any store to its deadlines, and keeps track of whether it answers. */
export function withGuard(inner: KvStore, log: Log): KvStore & { readonly contact: Contact } {
  const contact: Contact = { answeredAt: -Infinity, failure: undefined };
  let failFastUntil = 0;

  function answered(): void {
    if (contact.failure) log.info('the store answers again');
    contact.answeredAt = performance.now();
    contact.failure = undefined;
  }

  function failed(error: unknown, startedAt: number, call?: Call): void {
    if (error instanceof DeniedError) return answered();
    if (!(isOutage(error) || error instanceof UnauthenticatedError) || contact.answeredAt > startedAt) return;
    const now = performance.now();
    // A failure of the very first call is the command's own error message.
    if (!contact.failure && contact.answeredAt > 0) log.warn('lost the store', { cause: describeError(error) });
    contact.failure = { error, since: contact.failure?.since ?? now };
    if (isOutage(error) && !call?.impatient && now - startedAt > FAIR_TRY) failFastUntil = now + FAIL_FAST;
  }

  async function guarded<T>(work: () => Promise<T>, call: Call, late?: () => Error): Promise<T> {
    const startedAt = performance.now();
    if (contact.failure && startedAt < failFastUntil) throw contact.failure.error;
    try {
      const result = await beforeDeadline(work(), withGrace(call), late);
      answered();
      return result;
    } catch (error) {
      failed(error, startedAt, call);
      throw error;
    }
  }

  const unanswered = (): Error => new UncertainError('the store did not answer a write within --timeout');
  const reading = <Subject, T>(
    method: ((subject: Subject, call: Call) => Promise<T>) | undefined,
  ): ((subject: Subject, call: Call) => Promise<T>) | undefined =>
    method && ((subject, call) => guarded(() => method(subject, call), call));
  const transact = inner.transact?.bind(inner);
  const scan = inner.scan?.bind(inner);
  const track = inner.track?.bind(inner);
  const watch = inner.watch?.bind(inner);

  return {
    contact,
    get: (key, call) => guarded(() => inner.get(key, call), call),
    list: (dir, call) => guarded(() => inner.list(dir, call), call),
    put: (key, write, call) => guarded(() => inner.put(key, write, call), call, unanswered),
    delete: (key, expected, call) => guarded(() => inner.delete(key, expected, call), call, unanswered),
    check: reading(inner.check?.bind(inner)),
    checkWrite: reading(inner.checkWrite?.bind(inner)),
    hasChildren: reading(inner.hasChildren?.bind(inner)),
    findMissing: reading(inner.findMissing?.bind(inner)),
    getMany: reading(inner.getMany?.bind(inner)),
    transact: transact && ((steps, call) => guarded(() => transact(steps, call), call, unanswered)),
    scan: scan && ((dir, what, call) => guarded(() => scan(dir, what, call), call)),
    track: track && ((dir, what) => reading(track(dir, what)) as Tracker),
    watch:
      watch &&
      ((dir, listener) =>
        watch(dir, (event) => {
          if (event.error === undefined) answered();
          else failed(event.error, performance.now());
          listener(event);
        })),
    normalize: inner.normalize?.bind(inner),
    close: inner.close?.bind(inner),
  };
}
