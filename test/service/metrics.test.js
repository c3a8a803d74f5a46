import { expect, test } from 'vitest';
import { proxyTo, stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { send } from '../support/http.js';
import { startKvfs } from '../support/kvfs.js';
import { freePorts, until } from '../support/processes.js';

test.for([
  ['mount', 503],
  ['sync', 200],
])('%s is live from the start, ready only with files, and %i in an outage', async ([command, inOutage]) => {
  const consul = await useConsul({ 'secret-name': 'x' });
  const proxy = await proxyTo(consul.address);
  const [port] = await freePorts(1);
  const get = (path) => send(`http://127.0.0.1:${port}`, path);
  const health = async () => [(await get('/healthz')).status, (await get('/readyz')).status];
  let isUp = false;
  proxy.fault = () => until(() => isUp).then(() => undefined);
  stopAtEnd(startKvfs([command, tempDir(), ...consul.args(proxy.address), '--metrics-address', `127.0.0.1:${port}`]));

  await until(() => proxy.requests.length > 0);
  expect(await health()).toEqual([200, 503]);
  isUp = true;
  await expect.poll(health).toEqual([200, 200]);
  proxy.fault = () => '500';
  proxy.cutConnections();
  await expect.poll(async () => `${(await get('/metrics')).body}`).toMatch(/^kvfs_store_request_failures_total [1-9]/m);
  await expect.poll(health).toEqual([200, inOutage]);

  const samples = `${(await get('/metrics')).body}`.match(/^[^#\s]+/gm);
  expect(samples).toEqual([
    ...['store_requests', 'store_request_failures', 'cache_hits', 'cache_misses', 'stale_reads'].map(
      (name) => `kvfs_${name}_total`,
    ),
    ...['saves', 'save_failures', 'errors', 'syncs'].map((name) => `kvfs_${name}_total`),
    ...['sync_failures', 'hook_runs', 'hook_failures'].map((name) => `kvfs_${name}_total`),
    ...['kvfs_ready', 'kvfs_cache_bytes', 'process_resident_memory_bytes'],
    ...(command === 'sync' ? ['kvfs_last_sync_timestamp_seconds', 'kvfs_sync_failing_keys'] : []),
  ]);
});
