import { expect, test } from 'vitest';
import { createMemoryStore } from '../../src/index.ts';
import { RejectedError, TimeoutError, UnauthenticatedError } from '../../src/store/errors.ts';
import { takeSnapshot } from '../../src/tree/snapshot.ts';

const options = { timeout: 10_000, values: true, thorough: true, skipped: () => {} };
const BAD = Array.from({ length: 20 }, (_, n) => `bad${n}`);
const storeOf = (text) => createMemoryStore(Object.fromEntries(['good', 'dir/key', ...BAD].map((key) => [key, text])));

/** All values change from "old" to "new", and then `names` fail. A store with a `version` promises whole transactions. */
async function snapshotWhere(names, error, { version, isFirst } = {}) {
  const previous = isFirst ? undefined : await takeSnapshot(storeOf('old'), undefined, options);
  const inner = storeOf('new');
  const unless = (name, answer) => (names.includes(name) ? Promise.reject(error) : answer());
  const store = {
    get: (key) => unless(key, () => inner.get(key)),
    list: (dir) => unless(dir, async () => ({ names: (await inner.list(dir)).names, version })),
  };
  const { files, folders } = await takeSnapshot(store, previous, options);
  return [files.get('good'), files.get('bad0'), folders.get('dir')?.files.get('key')].map((file) =>
    file?.value.toString(),
  );
}

test.for([new RejectedError('no'), new TimeoutError('late')])(
  'a key and a directory that fail alone (%s) stay as they were',
  async (error) => {
    expect(await snapshotWhere(['bad0', 'dir/'], error)).toEqual(['new', 'old', 'old']);
  },
);

test.for([
  ['many names get no answer', BAD, new TimeoutError('late'), {}],
  ['the token has ended', ['bad0'], new UnauthenticatedError('ended'), {}],
  ['an old file would tear a transaction', ['bad0'], new TimeoutError('late'), { version: '1' }],
  ['a first copy gets no answer', ['bad0'], new TimeoutError('late'), { isFirst: true }],
])('there is no snapshot when %s', async ([, names, error, store]) => {
  await expect(snapshotWhere(names, error, store)).rejects.toBe(error);
});
