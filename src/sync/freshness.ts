import type { Counters } from '../base/counters.js';
import { describeError } from '../base/errors.js';
import { DeniedError, isOutage, UnauthenticatedError } from '../store/errors.js';

export interface SyncHealth {
  ready: boolean;
  /** `stale`: the files are behind, and may still be used. `failed`: the cause is neither an outage nor the token. */
  state: 'starting' | 'ok' | 'stale' | 'unreachable' | 'refused' | 'failed';
  cause?: string;
}

/** Whether the files are current, and if not since when and why. */
export class Freshness {
  /** When the files were last known to equal the store, in ms since 1970. */
  confirmedAt: number | undefined;

  readonly #counters: Counters;
  readonly #staleIfError: number;
  #failure: { error: unknown } | undefined;
  /** Why the files are kept behind the store on purpose. */
  #held: string | undefined;

  /** Without `staleIfError` the last good files are ready through any outage, and so is the pod that reads them. */
  constructor(counters: Counters, staleIfError = Infinity) {
    this.#counters = counters;
    this.#staleIfError = staleIfError;
  }

  get isHeld(): boolean {
    return this.#held !== undefined;
  }

  confirmed(): void {
    this.#failure = undefined;
    if (this.#held === undefined) this.confirmedAt = Date.now();
  }

  failed(error: unknown): void {
    this.#counters.syncFailures++;
    this.#failure = { error };
  }

  /** With a cause, no confirmation counts until this is called without one. */
  hold(cause: string | undefined): void {
    if (cause !== undefined) this.#counters.syncFailures++;
    this.#held = cause;
  }

  get health(): SyncHealth {
    const error = this.#failure?.error;
    const cause = this.#failure ? describeError(error) : this.#held;
    if (this.confirmedAt === undefined) return { ready: false, state: 'starting', cause };
    if (cause === undefined) return { ready: true, state: 'ok' };
    if (error instanceof UnauthenticatedError || error instanceof DeniedError)
      return { ready: false, state: 'refused', cause };
    if (this.#failure && !isOutage(error)) return { ready: false, state: 'failed', cause };
    if (Date.now() - this.confirmedAt < this.#staleIfError) return { ready: true, state: 'stale', cause };
    return { ready: false, state: this.#failure ? 'unreachable' : 'failed', cause };
  }
}
