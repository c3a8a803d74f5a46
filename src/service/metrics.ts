import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import type { Counters } from '../base/counters.js';
import { describeError, KvfsError } from '../base/errors.js';
import type { Expiries } from '../base/expiries.js';

export interface MetricsSource {
  counters: Counters;
  expiries: Expiries;
  isReady: () => Promise<boolean>;
  cacheBytes: () => number;
  /** In ms. */
  hookRunningFor: () => number | undefined;
  /** In ms since 1970. */
  lastSyncAt?: () => number;
  failingKeys?: () => number;
}

/** The names are a promise to dashboards. None has a label, so none can show a key. */
const COUNTERS: Record<keyof Counters, [name: string, help: string]> = {
  requests: ['kvfs_store_requests_total', 'HTTP requests sent to the store'],
  requestFailures: ['kvfs_store_request_failures_total', 'Requests that got no answer, a 429 or a 5xx'],
  cacheHits: ['kvfs_cache_hits_total', 'Questions that the cache answered'],
  cacheMisses: ['kvfs_cache_misses_total', 'Questions that went to the store'],
  staleReads: ['kvfs_stale_reads_total', 'Answers served under --stale-if-error'],
  saves: ['kvfs_saves_total', 'Saves that reached the store'],
  saveFailures: ['kvfs_save_failures_total', 'Saves that failed'],
  errors: ['kvfs_errors_total', 'Filesystem operations that failed'],
  syncs: ['kvfs_syncs_total', 'Switches of the sync directory'],
  syncFailures: ['kvfs_sync_failures_total', 'Attempts to bring the sync directory up to date that failed'],
  hookRuns: ['kvfs_hook_runs_total', 'Runs of the --on-change command'],
  hookFailures: ['kvfs_hook_failures_total', 'Runs that failed, or were ended for --on-change-timeout'],
};

/** Serves /healthz, /readyz and /metrics. */
export async function serveMetrics(
  { host, port }: { host: string; port: number },
  source: MetricsSource,
): Promise<void> {
  const registry = new Registry();
  for (const [key, [name, help]] of Object.entries(COUNTERS)) {
    new Counter({
      name,
      help,
      registers: [registry],
      collect() {
        this.reset();
        this.inc(source.counters[key as keyof Counters]);
      },
    });
  }
  const gauge = (name: string, help: string, read: () => number | undefined | Promise<number>): void =>
    void new Gauge({
      name,
      help,
      registers: [registry],
      async collect() {
        const value = await read();
        // A 0 in place of what does not apply would set off alerts.
        if (value === undefined) this.remove();
        else this.set(value);
      },
    });
  gauge('kvfs_ready', '1 while /readyz succeeds', async () => Number(await source.isReady()));
  gauge('kvfs_cache_bytes', 'Bytes in the cache', source.cacheBytes);
  gauge('process_resident_memory_bytes', 'Resident memory size in bytes', () => process.memoryUsage.rss());
  const seconds = (name: string, help: string, read: () => number | undefined): void =>
    gauge(name, help, () => {
      const ms = read();
      return ms === undefined ? undefined : ms / 1000;
    });
  const { expiries } = source;
  seconds('kvfs_last_sync_timestamp_seconds', 'When the files were last known to be current', () =>
    source.lastSyncAt?.(),
  );
  gauge('kvfs_sync_failing_keys', 'Names that get no updates while the others do', () => source.failingKeys?.());
  seconds('kvfs_hook_running_seconds', 'For how long the --on-change command has been running', source.hookRunningFor);
  seconds('kvfs_token_expiry_timestamp_seconds', 'When the Vault token ends, unless renewed', () => expiries.token?.());
  seconds('kvfs_lease_expiry_timestamp_seconds', 'When the first dynamic secret ends, unless renewed', () =>
    expiries.lease?.(),
  );

  async function respond(path: string | undefined, response: ServerResponse): Promise<void> {
    const send = (status: number, body: string, type = 'text/plain'): void =>
      void response.writeHead(status, { 'content-type': type }).end(body);
    // Restarting kvfs does not fix the store, so liveness does not depend on it.
    if (path === '/healthz') send(200, 'ok\n');
    else if (path === '/metrics') send(200, await registry.metrics(), registry.contentType);
    else if (path !== '/readyz') send(404, 'not found\n');
    else if (await source.isReady()) send(200, 'ready\n');
    else send(503, 'not ready\n');
  }

  const server = createServer((request, response) => {
    respond(request.url?.split('?')[0], response).catch(() => response.destroy());
  });
  await once(server.listen(port, host || undefined), 'listening').catch((error: unknown) => {
    throw new KvfsError(
      `cannot listen on ${host}:${port} (${describeError(error)}). Choose another --metrics-address.`,
    );
  });
}
