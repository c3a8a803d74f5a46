import { expect, onTestFinished, test } from 'vitest';
import { DeniedError, RejectedError } from '../../src/store/errors.ts';
import { takeSnapshot } from '../../src/tree/snapshot.ts';
import { lookUp } from '../../src/tree/tree.ts';
import { call, openStore } from '../support/consul-store.js';
import { proxyTo, stopAtEnd, useConsul } from '../support/fixtures.js';
import { startHttpProxy } from '../support/forward-proxy.js';
import { startLaterConsul } from '../support/later-consul.js';
import { until } from '../support/processes.js';

test.for(['top/app', 'top/', 'to'])('a recursive delete of %j shows at once, after an earlier delete', async (tree) => {
  const consul = await useConsul({ 'top/app/old': 'x', 'top/app/dir/key': 'y' });
  await consul.remove('top/app/old');
  const proxy = await proxyTo(consul.address);
  // A query on the directory would return after 6 s anyway. Held for good, it cannot be what tells.
  proxy.fault = ({ url }) => (/keys.*index=/.test(url) ? 'stall' : undefined);
  const store = openStore({ address: proxy.address, prefix: `${consul.prefix}top/app` });
  const options = { timeout: 10_000, values: true, thorough: false, skipped: (_, error) => expect.fail(error) };
  const before = await takeSnapshot(store, undefined, options);
  const events = [];
  onTestFinished(store.watch('', ({ changed, error }) => events.push(error ? 'error' : changed)));
  await until(() => proxy.requests.some(({ url }) => url.includes('index=')));

  await consul.cli(['kv', 'delete', '-recurse', consul.prefix + tree]);
  await until(() => events.length > 1);
  expect(events.slice(0, 2)).toEqual([true, true]);
  expect([before.folders.size, (await takeSnapshot(store, before, options)).folders.size]).toEqual([1, 0]);
});

const kindOf = (store, key) =>
  lookUp(store, { key, shadowed: false }, call()).then(
    (found) => found?.kind ?? 'missing',
    (error) => error.code,
  );

test('a name below a deny rule is denied, and never missing', async () => {
  const consul = await useConsul({ open: 'x', 'closed/key': 'y', one: 'z' }, { acls: true });
  const { secret } = await consul.createToken({ '': 'read', 'closed/': 'deny', '=one': 'deny' });
  const store = openStore(consul, { token: secret });
  const names = ['open', 'closed', 'closed/key', 'one', 'other'];
  expect(await Promise.all(names.map((key) => kindOf(store, key)))).toEqual([
    'file',
    'opaque',
    'denied',
    'denied',
    'missing',
  ]);
  // No URL reaches this one.
  await expect(store.get('closed//missing', call())).rejects.toThrow(DeniedError);
});

test('a token for one key alone finds that key missing, and so can create it', async () => {
  const consul = await useConsul({}, { acls: true });
  const store = openStore(consul, { token: (await consul.createToken({ '=new': 'write' })).secret });
  expect(await kindOf(store, 'new')).toBe('missing');
});

test('a listing that Consul 1.22 says it has filtered gets a warning, and is denied if nothing is left', async () => {
  const place = 'default/default/';
  const keys = ['app/open', 'app/closed', 'all/closed', ' all/closed'];
  const consul = await useConsul(Object.fromEntries(keys.map((key) => [place + key, 'x'])), { acls: true });
  const denials = keys.slice(1).map((key) => [`=${place}${key}`, 'deny']);
  const { secret } = await consul.createToken({ '': 'read', ...Object.fromEntries(denials) });
  const store = openStore(stopAtEnd(await startLaterConsul(consul)), { token: secret });
  expect([await store.names('app/'), await store.names('app/')]).toEqual([['open'], ['open']]);
  expect(store.logged()).toMatch(/^\S+ warn Consul leaves out keys that the token may not read below=app\/\n$/);
  for (const dir of ['all/', ' all/']) {
    await expect(store.list(dir, call())).rejects.toThrow(DeniedError);
    await expect(store.hasChildren(dir, call())).rejects.toThrow(DeniedError);
  }
});

test("a gateway's 403 is no verdict on a key", async () => {
  const proxy = stopAtEnd(await startHttpProxy({ refusal: 403 }));
  const store = openStore(await useConsul({ key: 'x' }), { proxy: proxy.url() });
  await expect(store.read('key')).rejects.toThrow(RejectedError);
});
