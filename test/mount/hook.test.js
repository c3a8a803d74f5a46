import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { proxyTo, tempFile, useConsul } from '../support/fixtures.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('the hook and the cache share one watch', async () => {
  const consul = await useConsul({ key: 'one' });
  const proxy = await proxyTo(consul.address);
  let most = 0;
  const isWaiting = ({ url, reply }) => url.includes('wait=6s') && !reply;
  proxy.fault = () => void (most = Math.max(most, proxy.requests.filter(isWaiting).length));
  const seen = tempFile('');
  const hook = `cat "$KVFS_DIRECTORY/key" >> ${seen}`;
  const mount = await consul.mount(['--cache-ttl', '1h', '--on-change', hook], { address: proxy.address });
  expect(await mount.read('key')).toBe('one');
  await consul.put('key', 'two');
  await expect.poll(() => readFileSync(seen, 'utf8')).toBe('two');
  expect(most).toBe(1);
});

test('the hook reads the new value, even if the cache has not heard of it', async () => {
  const kv = await vault.engine({ key: { n: 'one' } });
  const seen = tempFile('');
  const proxy = await proxyTo(vault.address);
  const hook = `cat "$KVFS_DIRECTORY/key" >> ${seen}`;
  const mount = await kv.mount(['--cache-ttl', '2s', '--on-change', hook], { address: proxy.address });
  // The cache gets the old value just before the hook's next poll, which begins with a listing, gets the new one.
  let changing;
  proxy.fault = ({ url }) =>
    url.includes(`${kv.name}/metadata/?list`) || url.includes(`${kv.name}/metadata?list`)
      ? (changing ??= mount
          .read('key')
          .then(() => kv.put('key', { n: 'two' }))
          .then(() => {}))
      : undefined;
  await expect.poll(() => readFileSync(seen, 'utf8')).not.toBe('');
  expect(readFileSync(seen, 'utf8')).toContain('two');
});
