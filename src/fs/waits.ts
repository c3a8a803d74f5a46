import { callWithin } from '../store/call.js';
import { NOBODY, type Caller, type FsCall } from './call.js';

/** In ms. A call that takes longer than this has kept its program from going on. */
const SLOW = 100;
const CHECK_EVERY = 20;

/**
 * Deadlines for calls, and bounds on waiting for a program's next step. Time that programs spend waiting for the store
 * does not count against such a bound, so a slow store changes no result.
 */
export class Waits {
  readonly #timeout: number;
  readonly #timers = new Map<object, NodeJS.Timeout>();
  readonly #underWay = new Set<{ startedAt: number }>();
  /** The time for which some slow call was under way, up to when the last one ended. */
  #stalled = { total: 0, until: 0 };

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  call(caller: Caller = NOBODY): FsCall {
    return { deadline: callWithin(this.#timeout).deadline, caller };
  }

  /** Runs a program's call. */
  async serve<T>(caller: Caller, work: (call: FsCall) => Promise<T>): Promise<T> {
    const running = { startedAt: performance.now() };
    this.#underWay.add(running);
    try {
      return await work(this.call(caller));
    } finally {
      this.#underWay.delete(running);
      const now = performance.now();
      if (now - running.startedAt > SLOW) this.#stalled = { total: this.#stalledWith(running, now), until: now };
    }
  }

  /** Runs `work` after `delay` ms, or as soon as `isOver`, unless `subject` is cancelled first. */
  later(subject: object, delay: number, work: () => Promise<void>, isOver?: () => boolean): void {
    this.cancel(subject);
    const startedAt = performance.now();
    const stalledBefore = this.#stalledByNow();
    const check = (): void => {
      const excused = Math.min(this.#stalledByNow() - stalledBefore, this.#timeout);
      const left = startedAt + delay + excused - performance.now();
      if (left > 0 && !isOver?.()) return arm(left);
      this.#timers.delete(subject);
      void work();
    };
    const arm = (left: number): void => {
      // After a stall, timers run before waiting requests do. Those get their turn first, and may call the work off.
      const timer: NodeJS.Timeout = setTimeout(
        () => setImmediate(() => this.#timers.get(subject) === timer && check()),
        isOver ? CHECK_EVERY : Math.max(left, CHECK_EVERY),
      );
      this.#timers.set(subject, timer);
    };
    arm(delay);
  }

  cancel(subject: object): void {
    clearTimeout(this.#timers.get(subject));
    this.#timers.delete(subject);
  }

  #stalledByNow(): number {
    const now = performance.now();
    const [oldest] = this.#underWay;
    return oldest && now - oldest.startedAt > SLOW ? this.#stalledWith(oldest, now) : this.#stalled.total;
  }

  #stalledWith({ startedAt }: { startedAt: number }, now: number): number {
    return this.#stalled.total + now - Math.max(startedAt, this.#stalled.until);
  }
}
