/** Running totals, shown in `.kvfs/status` and as Prometheus metrics. */
export interface Counters {
  /** HTTP requests sent to the store, retries and watches included. */
  requests: number;
  /** Those that got no answer, a 429 or a 5xx. */
  requestFailures: number;
  cacheHits: number;
  cacheMisses: number;
  /** Answers given from the cache because of `--stale-if-error`. */
  staleReads: number;
  saves: number;
  saveFailures: number;
  /** Operations that failed and were logged. */
  errors: number;
  /** Switches of a `sync` directory. */
  syncs: number;
  /** Attempts to bring a `sync` directory up to date that failed. */
  syncFailures: number;
  /** Runs of `--on-change`, counted as they start. */
  hookRuns: number;
  hookFailures: number;
}

export function createCounters(): Counters {
  return {
    requests: 0,
    requestFailures: 0,
    cacheHits: 0,
    cacheMisses: 0,
    staleReads: 0,
    saves: 0,
    saveFailures: 0,
    errors: 0,
    syncs: 0,
    syncFailures: 0,
    hookRuns: 0,
    hookFailures: 0,
  };
}
