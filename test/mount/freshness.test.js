import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { outcome, proxyTo, useConsul } from '../support/fixtures.js';
import { until } from '../support/processes.js';

const isWatch = ({ url }) => url.includes('wait=6s');
const keysIn = (dirs, files, value = 'x') =>
  Object.fromEntries(Array.from({ length: dirs * files }, (_, n) => [`${n % dirs}/${n}`, value]));

async function mountThroughProxy(keys, args = [], options = {}) {
  const consul = await useConsul(keys, options);
  const proxy = await proxyTo(consul.address);
  return { consul, proxy, mount: await consul.mount(args, { address: proxy.address }) };
}

test('the watch, and not the TTL, brings a remote put, new key, change of type and delete', async () => {
  const consul = await useConsul({ 'a/b/key': 'one' });
  const mount = await consul.mount(['--cache-ttl', '1h']);
  const tree = async () => (await mount.trySh('grep -r . | sort')).stdout;
  expect(await tree()).toBe('a/b/key:one\n');
  expect(await outcome(mount.read('new'))).toBe('ENOENT');
  await consul.putAll({ 'a/b/key': 'two', new: 'three' });
  await expect.poll(tree).toBe('a/b/key:two\nnew:three\n');
  await consul.remove('a/b/key');
  await consul.remove('new');
  await consul.put('new/below', 'four');
  await expect.poll(tree).toBe('new/below:four\n');
  expect(await fs.readdir(mount.dir)).toEqual(['new']);
});

test('mtime holds still with the version, and moves forward with it', async () => {
  const consul = await useConsul({ key: 'one' });
  const mount = await consul.mount(['--cache-ttl', '0']);
  const mtime = async () => (await fs.stat(mount.path('key'))).mtimeMs;
  const first = await mtime();
  await consul.put('other', 'x');
  expect(await mtime()).toBe(first);
  await consul.put('key', 'two');
  expect(await mtime()).toBeGreaterThan(first);
});

test('--cache-ttl 0 asks at every open', async () => {
  const consul = await useConsul({ key: '' });
  const mount = await consul.mount(['--cache-ttl', '0']);
  for (let n = 0; n < 50; n++) {
    await consul.put('key', `${n}`);
    expect(await mount.read('key')).toBe(`${n}`);
  }
});

test('one watch serves all directories, and one change does not fetch the values again', async () => {
  const { consul, proxy, mount } = await mountThroughProxy(keysIn(40, 10, 'v'.repeat(2000)));
  await mount.sh('grep -rc v .');
  await consul.put('0/0', 'changed');
  const before = proxy.requests.length;
  await expect.poll(() => mount.sh('grep -rl changed . || true')).toBe('./0/0\n');
  const bytes = proxy.requests.slice(before).reduce((sum, { reply }) => sum + (reply?.body.length ?? 0), 0);
  expect(bytes).toBeLessThan((400 * 2000) / 5);
  expect(new Set(proxy.requests.filter(isWatch).map(({ url }) => url.split('?')[0])).size).toBe(1);
});

test('a large value is confirmed after a change elsewhere, and fetched after its own', async () => {
  const large = 'v'.repeat(100_000);
  const { consul, proxy, mount } = await mountThroughProxy({ large, small: 'one' });
  await mount.sh('cat large small');
  const before = proxy.requests.length;
  await consul.put('small', 'two');
  await expect.poll(() => mount.read('small')).toBe('two');
  expect(await mount.read('large')).toBe(large);
  expect(proxy.requests.slice(before).filter(({ reply }) => reply?.body.length > large.length)).toEqual([]);
  await consul.put('large', `${large}!`);
  await expect.poll(() => mount.read('large')).toBe(`${large}!`);
  await consul.remove('large');
  await expect.poll(() => outcome(mount.read('large'))).toBe('ENOENT');
});

test('a cold grep -r of 1,000 keys takes at most 20 requests', async () => {
  const { proxy, mount } = await mountThroughProxy(keysIn(10, 100, 'v\n'));
  expect(await mount.sh('grep -r v . | wc -l')).toBe('1000\n');
  expect(proxy.requests.length).toBeLessThanOrEqual(20);
});

test('the cache stays within --cache-size, and requests in flight within --max-requests', async () => {
  const args = ['--cache-size', '200KiB', '--max-requests', '2'];
  const { proxy, mount } = await mountThroughProxy(keysIn(8, 8, 'v'.repeat(5000)), args);
  let most = 0;
  proxy.fault = () => {
    const waiting = proxy.requests.filter((request) => !request.reply && !/%2F\?keys|wait=/.test(request.url));
    most = Math.max(most, waiting.length);
  };
  expect(await mount.sh('(for dir in *; do cat $dir/* & done; wait) | wc -c')).toBe('320000\n');
  expect(most).toBeLessThanOrEqual(2);
  expect((await mount.status()).cache.bytes).toBeLessThanOrEqual(200 * 1024);
});

test('a watch that waits for longer than --timeout keeps working', async () => {
  const { consul, proxy, mount } = await mountThroughProxy({ key: 'one' }, ['--timeout', '2s', '--cache-ttl', '1h']);
  await mount.read('key');
  await until(() => proxy.requests.find(isWatch)?.reply);
  await consul.put('key', 'two');
  await expect.poll(() => mount.read('key')).toBe('two');
  expect((await mount.status()).counters.requestFailures).toBe(0);
});

test('a silent connection ends cached reads', async () => {
  const { proxy, mount } = await mountThroughProxy({ key: 'one' }, ['--timeout', '1s']);
  await until(async () => (await mount.status()).cache.watched);
  expect(await mount.read('key')).toBe('one');
  proxy.silent = true;
  await expect.poll(() => outcome(mount.read('key'))).toBe('ETIMEDOUT');
  proxy.silent = false;
  await expect.poll(() => outcome(mount.read('key'))).toBe('one');
});

test('a revoked token ends cached reads, also with --stale-if-error', async () => {
  const consul = await useConsul({ key: 'one' }, { acls: true });
  const token = await consul.createToken({ '': 'read' });
  const mount = await consul.mount(['--stale-if-error', '1h'], { token: token.secret });
  expect(await mount.read('key')).toBe('one');
  await token.revoke();
  await expect.poll(() => outcome(mount.read('key'))).toBe('EACCES');
  expect((await mount.status()).health).toMatchObject({ ready: false, state: 'refused' });
});

test('saving one key after another takes few requests besides the writes', async () => {
  const { proxy, mount } = await mountThroughProxy(keysIn(1, 200));
  const before = proxy.requests.length;
  await mount.sh('for key in $(seq 0 199 | sort); do echo new > 0/$key; done');
  expect(
    proxy.requests.slice(before).filter(({ url }) => /%2F\d+%2F\d+($|\?(?!.*wait))/.test(url)).length,
  ).toBeLessThan(120);
});
