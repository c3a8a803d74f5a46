import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { proxyTo, tempFile, useConsul } from '../support/fixtures.js';

test("the hook reads the new value, even if the cache's own watch has not heard of it", async () => {
  const consul = await useConsul({ key: 'one' });
  const proxy = await proxyTo(consul.address);
  // The cache starts its watch before the hook does. That one is left waiting, and so goes on vouching.
  let watches = 0;
  proxy.fault = ({ url }) => (url.includes('wait=6s') && ++watches === 1 ? 'stall' : undefined);
  const seen = tempFile('');
  const hook = `cat "$KVFS_DIRECTORY/key" >> ${seen}`;
  const mount = await consul.mount(['--cache-ttl', '1h', '--on-change', hook], { address: proxy.address });
  await expect.poll(() => watches).toBeGreaterThan(1);
  expect(await mount.read('key')).toBe('one');
  await consul.put('key', 'two');
  await expect.poll(() => readFileSync(seen, 'utf8')).not.toBe('');
  expect(readFileSync(seen, 'utf8')).toBe('two');
});
