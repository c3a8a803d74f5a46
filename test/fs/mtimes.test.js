import { expect, onTestFinished, test, vi } from 'vitest';
import { Mtimes } from '../../src/fs/names/mtimes.ts';

test('within one millisecond, each version is later than the last, also after the key was removed', () => {
  vi.useFakeTimers({ now: 1000 });
  onTestFinished(() => void vi.useRealTimers());
  const mtimes = new Mtimes();
  expect(['a', 'a', 'b'].map((version) => mtimes.of('key', { version }))).toEqual([1000, 1000, 1001]);
  mtimes.forget('key');
  expect(mtimes.of('key', { version: 'c' })).toBe(1002);
});
