import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { silentLog } from '../../src/base/log.ts';
import {
  callWithin,
  createMemoryStore,
  DeniedError,
  TimeoutError,
  UnavailableError,
  UncertainError,
} from '../../src/index.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { withGuard } from '../../src/store/guard.ts';

const call = () => callWithin(10_000);
const never = () => new Promise(() => {});

beforeEach(() => void vi.useFakeTimers({ toFake: ['performance', 'setTimeout', 'clearTimeout', 'Date'] }));
afterEach(() => void vi.useRealTimers());

function cached(staleIfError = 0) {
  const memory = createMemoryStore({ key: 'one' });
  const inner = { ...memory, get: vi.fn(memory.get), watch: (_dir, listener) => void (inner.report = listener) };
  const cache = new CachedStore(inner, { ttl: 1000, maxBytes: 1e6, staleIfError, counters: createCounters() });
  /** Reads after `ms`, and says whether the store was asked. */
  async function asksAfter(ms) {
    vi.advanceTimersByTime(ms);
    const before = inner.get.mock.calls.length;
    await cache.get('key', call());
    return inner.get.mock.calls.length > before;
  }
  return { memory, inner, cache, asksAfter };
}

test('an answer lasts for the TTL, or while a watch vouches for it, but at most a minute', async () => {
  const { inner, asksAfter } = cached();
  expect([await asksAfter(0), await asksAfter(999), await asksAfter(1)]).toEqual([true, false, true]);
  inner.report({ changed: false, validFor: 8000 });
  expect([await asksAfter(7999), await asksAfter(1)]).toEqual([false, true]);
  inner.report({ changed: false, validFor: Infinity });
  expect([await asksAfter(59_999), await asksAfter(1)]).toEqual([false, true]);
  inner.report({ error: new TimeoutError('silent') });
  expect(await asksAfter(1000)).toBe(true);
});

test.for([
  ['a few answers are asked for one by one', 5, false],
  ['many answers have the tree followed', 12, true],
])('with a change every 600 ms, %s', async ([, keys, isFollowed]) => {
  const memory = createMemoryStore(Object.fromEntries(Array.from({ length: keys }, (_, n) => [n, ''])));
  const scan = vi.fn(async () => undefined);
  const inner = { ...memory, scan, track: () => () => {}, watch: (_dir, listener) => void (inner.report = listener) };
  const cache = new CachedStore(inner, { ttl: 1, maxBytes: 1e6, staleIfError: 0, counters: createCounters() });
  for (let round = 0; round < 20; round++) {
    vi.advanceTimersByTime(600);
    inner.report({ changed: true, validFor: 8000 });
    for (let n = 0; n < keys; n++) await cache.get(`${n}`, call());
  }
  // Following starts by counting the keys.
  expect(scan.mock.calls.length > 0).toBe(isFollowed);
});

test('equal reads in flight are merged', async () => {
  const { inner, cache } = cached();
  await Promise.all(Array.from({ length: 20 }, () => cache.get('key', call())));
  expect(inner.get).toHaveBeenCalledTimes(1);
});

test('missing keys and denials are remembered too', async () => {
  const { inner, cache } = cached();
  inner.get.mockRejectedValueOnce(new DeniedError('no'));
  for (let n = 0; n < 3; n++) {
    await expect(cache.get('denied', call())).rejects.toThrow(DeniedError);
    expect(await cache.get('missing', call())).toBeUndefined();
  }
  expect(inner.get).toHaveBeenCalledTimes(2);
});

test.for(['arrives', 'is lost'])(
  'a slow read does not undo a write that overtook it, and whose reply %s',
  async (reply) => {
    const { memory, inner, cache } = cached();
    const old = await memory.get('key');
    let answer;
    inner.get.mockReturnValueOnce(new Promise((resolve) => (answer = resolve)));
    const slow = cache.get('key', call());
    await vi.waitUntil(() => inner.get.mock.calls.length > 0);
    if (reply === 'is lost')
      inner.put = (...args) => memory.put(...args).then(() => Promise.reject(new UncertainError('lost')));
    await cache.put('key', { value: Buffer.from('two'), expected: old.version }, call()).catch(() => {});
    answer(old);
    await slow;
    expect(`${(await cache.get('key', call())).value}`).toBe('two');
  },
);

test('a store that never answers is held to the deadline, and a write to it is uncertain', async () => {
  const store = withGuard({ get: never, put: never }, silentLog);
  const errors = [store.get('key', call()), store.put('key', {}, call())].map((work) => work.catch((error) => error));
  await vi.advanceTimersByTimeAsync(10_000);
  expect(await Promise.all(errors)).toEqual([expect.any(TimeoutError), expect.any(UncertainError)]);
});

test('in a store without a scan, a deep walk has the next directories listed ahead', async () => {
  const memory = createMemoryStore(Object.fromEntries([...'abcdefgh'].map((dir) => [`${dir}/key`, ''])));
  const inner = { ...memory, list: vi.fn(memory.list) };
  const cache = new CachedStore(inner, { ttl: 1000, maxBytes: 1e6, staleIfError: 0, counters: createCounters() });
  vi.advanceTimersByTime(1);
  for (const dir of ['', 'a/', 'b/', 'c/']) await cache.list(dir, call());
  expect(inner.list).toHaveBeenCalledTimes(9);
  expect(await cache.list('h/', call())).toEqual({ names: ['key'] });
  expect(inner.list).toHaveBeenCalledTimes(9);
});

test('names that come and go do not fill the cache, nor push a value out', async () => {
  const memory = createMemoryStore({ key: 'one' });
  const cache = new CachedStore(memory, { ttl: 1000, maxBytes: 4e6, staleIfError: 0, counters: createCounters() });
  await cache.get('key', call());
  for (let n = 0; n < 10_000; n++) await Promise.all([cache.hasChildren(`${n}/`, call()), cache.get(`${n}`, call())]);
  expect(cache.status.items).toBe(1 + 2 * 2048);
});

test.for([
  ['the watch has reported a change', ({ inner }) => inner.report({ changed: true, validFor: 8000 }), {}],
  ['this process has written the key', ({ cache }) => cache.put('key', {}, call()).catch(() => {}), {}],
  ['it asks for the newest value', () => {}, { maxAge: 0 }],
])('a read does not join an earlier request if %s', async ([, meanwhile, wish]) => {
  const parts = cached();
  const { memory, inner, cache } = parts;
  const old = await memory.get('key');
  let answer;
  inner.get.mockReturnValueOnce(new Promise((resolve) => (answer = resolve)));
  const early = cache.get('key', call());
  await vi.waitUntil(() => inner.get.mock.calls.length > 0);
  vi.advanceTimersByTime(1);
  await memory.put('key', { value: Buffer.from('two'), expected: old.version });
  inner.put = () => Promise.reject(new UncertainError('the reply was lost'));
  await meanwhile(parts);
  const late = cache.get('key', { ...call(), ...wish });
  await vi.advanceTimersByTimeAsync(1);
  answer(old);
  expect([`${(await early).value}`, `${(await late).value}`]).toEqual(['one', 'two']);
});

test('a walk of a large directory by inode number is read ahead in that order, each key once', async () => {
  const keys = Array.from({ length: 10_100 }, (_, n) => `${n}`);
  const memory = createMemoryStore(Object.fromEntries(keys.map((key) => [key, 'value'])));
  const getMany = vi.fn(
    async (known) => new Map(await Promise.all([...known.keys()].map(async (key) => [key, await memory.get(key)]))),
  );
  const inner = { ...memory, getMany, scan: async () => undefined };
  // It holds a tenth of the keys.
  const cache = new CachedStore(inner, { ttl: 1000, maxBytes: 1.3e6, staleIfError: 0, counters: createCounters() });
  const rankOf = (key) => (key * 7919) % 10_103;
  cache.expectOrder(rankOf);
  vi.advanceTimersByTime(1);
  await cache.list('', call());
  for (const key of keys.toSorted((one, other) => rankOf(one) - rankOf(other)))
    if (!cache.peek(key)) await cache.get(key, call());
  expect(getMany.mock.calls.reduce((sum, [known]) => sum + known.size, 0)).toBeLessThan(1.2 * keys.length);
  expect(getMany.mock.calls.length).toBeLessThan(60);
});

const calm = { changed: false, validFor: 8000 };
test.for([
  ['no watch, and a read 4 s before', [4000], 'one'],
  ['no watch, and a read 10 s before', [10_000], 'UnavailableError'],
  ['a watch that saw no change for 10 s', [5000, calm, 5000, { error: new UnavailableError('') }, 4000], 'one'],
  ['the same, 6 s into the outage', [5000, calm, 5000, { error: new UnavailableError('') }, 6000], 'UnavailableError'],
  ['a watch that went silent 8 s before', [5000, calm, 8000, { error: new TimeoutError('') }], 'UnavailableError'],
  ['a change 4 s before', [5000, { ...calm, changed: true }, 4000], 'one'],
  ['a change 10 s before', [1000, { ...calm, changed: true }, 5000, calm, 5000, calm], 'UnavailableError'],
])('--stale-if-error 5s counts from when a value was last known to be right: %s', async ([, steps, expected]) => {
  const { inner, cache } = cached(5000);
  if (steps.length > 1) inner.report({ changed: true, validFor: 8000 });
  await cache.get('key', call());
  for (const step of steps) (typeof step === 'number' ? vi.advanceTimersByTime : inner.report)(step);
  inner.get.mockRejectedValue(new UnavailableError('down'));
  const outcome = cache.get('key', call()).then(
    ({ value }) => value.toString(),
    (error) => error.constructor.name,
  );
  expect(await outcome).toBe(expected);
});
