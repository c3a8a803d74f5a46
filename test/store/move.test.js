import { expect, test } from 'vitest';
import { callWithin, createMemoryStore, DeniedError } from '../../src/index.ts';
import { moveKeys } from '../../src/store/move.ts';

test.for([1, 2, 3, 4])(
  'without transactions, a move whose step %i fails leaves each value somewhere',
  async (failing) => {
    const memory = createMemoryStore({ a: 'A', b: 'B' });
    let steps = 0;
    const failingAt =
      (method) =>
      (...args) =>
        ++steps === failing ? Promise.reject(new DeniedError('no')) : method(...args);
    const store = { get: memory.get, put: failingAt(memory.put), delete: failingAt(memory.delete) };
    const moves = await Promise.all(
      ['a', 'b'].map(async (from) => ({ from, to: `${from}2`, source: await memory.get(from) })),
    );
    await expect(moveKeys(store, moves, callWithin(1000))).rejects.toThrow(DeniedError);
    const values = await Promise.all(['a', 'b', 'a2', 'b2'].map(async (key) => `${(await memory.get(key))?.value}`));
    expect(values).toEqual(expect.arrayContaining(['A', 'B']));
  },
);
