import type { Call } from '../../store/store.js';
import type { Reply } from '../http/exchange.js';

export type Mode = 'default' | 'consistent' | 'stale';

/** A follower that hears from the leader applies a write well within this time, in ms. */
const CATCH_UP = 10_000;

/** Chooses the mode of each read, so that with `stale` a follower does not take back a write of ours. */
export class Consistency {
  readonly mode: Mode;
  #wroteAt = -Infinity;

  constructor(mode: Mode = 'default') {
    this.mode = mode;
  }

  modeFor(call: Call, isWatch: boolean): Mode {
    if (this.mode !== 'stale' || isWatch) return this.mode;
    if (call.maxAge === 0) return 'consistent';
    return performance.now() - this.#wroteAt < CATCH_UP ? 'default' : 'stale';
  }

  wrote(): void {
    this.#wroteAt = performance.now();
  }

  /** Whether the server that answered has been cut off from the leader since before our latest write. */
  isBehind({ headers }: Reply): boolean {
    return Number(headers['x-consul-lastcontact'] ?? 0) > performance.now() - this.#wroteAt;
  }
}
