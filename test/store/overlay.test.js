import { expect, test } from 'vitest';
import { callWithin, createMemoryStore } from '../../src/index.ts';
import { ReadOnlyError } from '../../src/store/errors.ts';
import { withOverlay } from '../../src/store/overlay.ts';

const call = () => callWithin(10_000);
const value = Buffer.from('new');

// The file's own name, a key below it, and a key where its directory is.
test.for(['conf/app', 'conf/app/below', 'conf'])('no write reaches the hidden key %s', async (key) => {
  const inner = createMemoryStore({ [key]: 'hidden' });
  const before = await inner.get(key, call());
  const store = withOverlay(inner, { files: new Map([['conf/app', { value, version: '1' }]]), failing: [] });
  const [hidden, beside] = [
    { key, value, expected: before.version },
    { key: 'conf/apple', value, expected: undefined },
  ];
  await expect(store.put(key, hidden, call())).rejects.toThrow(ReadOnlyError);
  await expect(store.delete(key, before.version, call())).rejects.toThrow(ReadOnlyError);
  await expect(store.checkWrite(key, call())).rejects.toThrow(ReadOnlyError);
  await expect(store.transact([beside, hidden], call())).rejects.toThrow(ReadOnlyError);
  expect([await inner.get(key, call()), await inner.get(beside.key, call())]).toEqual([before, undefined]);

  await store.put(beside.key, beside, call());
  expect(await inner.get(beside.key, call())).toMatchObject({ value });
});
