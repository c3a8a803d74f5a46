import { expect, onTestFinished, test } from 'vitest';
import { Follower } from '../../src/tree/follower.ts';
import { memoryLog } from '../support/consul-store.js';
import { proxyTo } from '../support/fixtures.js';
import { sync } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const secrets = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n % 2}/${n}`, { n: 'old' }]));

function textsOf({ files, folders }, dir = '') {
  const own = [...files].map(([name, { value }]) => [dir + name, value.toString()]);
  return Object.assign(Object.fromEntries(own), ...[...folders].map(([name, one]) => textsOf(one, `${dir}${name}/`)));
}

async function follow(kv, options) {
  const proxy = await proxyTo(vault.address);
  const followed = { proxy, log: memoryLog(), texts: {}, passes: 0, failures: 0 };
  const follower = new Follower(await kv.open({ address: proxy.address, ...options }), {
    timeout: 10_000,
    values: true,
    log: followed.log,
    apply: (root) => void (followed.texts = textsOf(root)),
    confirmed: () => followed.passes++,
    failed: () => followed.failures++,
  });
  await follower.update();
  const stopping = new AbortController();
  onTestFinished(() => stopping.abort());
  void follower.follow(stopping.signal);
  return followed;
}

test.for([
  ['json', ''],
  ['fields', '/n'],
])('as %s, secrets are polled in turn at under 10 requests a second', async ([format, field]) => {
  const kv = await vault.engine({ ...secrets(32), 'gone/deleted': { n: '' } });
  await vault.api('DELETE', `${kv.name}/data/gone/deleted`);
  const followed = await follow(kv, { format });
  const [startedAt, sent] = [performance.now(), followed.proxy.requests.length];
  expect(Object.keys(followed.texts)).toHaveLength(32);
  expect(followed.log.lines.join('')).toMatch(/info polling .* staleness=[5-7]s/);

  await kv.putAll({ '0/0': { n: 'new' }, '1/31': { n: 'new' }, '1/added': { n: 'new' }, '0/2/below': { n: 'new' } });
  await vault.api('DELETE', `${kv.name}/data/1/3`);
  const changed = () => Object.values(followed.texts).filter((text) => text.includes('new')).length;
  await expect.poll(() => [changed(), followed.texts[`1/3${field}`]], { timeout: 60_000 }).toEqual([4, undefined]);
  // However slow the machine is, it cannot raise this rate.
  const seconds = (performance.now() - startedAt) / 1000;
  expect(followed.proxy.requests.length - sent).toBeLessThan(10 * seconds + 10);
});

test('a dynamic secret does not wait for its turn, and an outage fails the next pass', async () => {
  const kv = await vault.engine(secrets(300));
  const path = await vault.enableConsulTokens({ ttl: 2, max_ttl: 2 });
  const followed = await follow(kv, { dynamic: [`dynamic=${path}`] });
  const tokens = new Set();
  await expect.poll(() => tokens.add(followed.texts.dynamic).size, { timeout: 60_000 }).toBeGreaterThan(2);
  expect(followed.proxy.requests.filter(({ url }) => url.includes('/data/')).length).toBeLessThan(2 * 300);

  followed.proxy.fault = () => ({ status: 403, json: { errors: ['permission denied'] } });
  await expect.poll(() => followed.failures).toBeGreaterThan(0);
  expect(Object.keys(followed.texts)).toHaveLength(301);
});

test('a copy that --rate-limit makes longer than --timeout is slower, and does not fail', async () => {
  const kv = await vault.engine(secrets(300));
  const syncer = await sync([...kv.args(), '--once', '--rate-limit', '60', '--timeout', '2s']);
  expect(await syncer.ended).toMatchObject({ code: 0 });
  expect(Object.keys(secrets(300)).filter(syncer.read)).toHaveLength(300);
});
