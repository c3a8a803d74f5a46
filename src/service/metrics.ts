import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import type { Counters } from '../base/counters.js';
import { describeError, KvfsError } from '../base/errors.js';

export interface MetricsSource {
  counters: Counters;
  isReady: () => Promise<boolean>;
  cacheBytes: () => number;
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
  const gauge = (name: string, help: string, read: () => number | Promise<number>): void =>
    void new Gauge({
      name,
      help,
      registers: [registry],
      async collect() {
        this.set(await read());
      },
    });
  gauge('kvfs_ready', '1 while /readyz succeeds', async () => Number(await source.isReady()));
  gauge('kvfs_cache_bytes', 'Bytes in the cache', source.cacheBytes);
  gauge('process_resident_memory_bytes', 'Resident memory size in bytes', () => process.memoryUsage.rss());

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
