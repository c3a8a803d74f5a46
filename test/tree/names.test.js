import fc from 'fast-check';
import { expect, test } from 'vitest';
import { callWithin, createMemoryStore } from '../../src/index.ts';
import { nameOf, segmentOf } from '../../src/tree/names.ts';
import { locate, lookUp, readDirectory } from '../../src/tree/tree.ts';
import { runs } from '../support/property.js';
import { awkwardKeys } from './awkward-keys.js';

const call = () => callWithin(10_000);

async function* walk(store, dir = '', path = '') {
  for (const { name, key, isDirectory } of await readDirectory(store, dir, call())) {
    expect(name).not.toMatch(/^\.{0,2}$|[/\0]/);
    expect(Buffer.byteLength(name)).toBeLessThanOrEqual(255);
    if (isDirectory) yield* walk(store, key, `${path}/${name}`);
    else yield `${path}/${name}`;
  }
}

async function read(store, path) {
  const location = await locate(store, path, call());
  return location && (await lookUp(store, location, call()))?.entry?.value.toString();
}

test('every key has exactly one path', () =>
  fc.assert(
    fc.asyncProperty(awkwardKeys, async (keys) => {
      const store = createMemoryStore(keys);
      const paths = [];
      for await (const path of walk(store)) paths.push(path);
      const values = await Promise.all(paths.map((path) => read(store, path)));
      expect(values.sort()).toEqual(Object.values(keys).sort());
      // No other spelling of a listed path leads to a value.
      const respelled = paths.flatMap((path) => [
        `${path}%kvfs-value`,
        `${path}%kvfs-name`,
        path.replace(/%kvfs-(value|name)$/, ''),
        path.replace(/%kvfs-value$/, '%kvfs-name'),
        path.replace(/%25(?=[^/]*$)/, '%'),
      ]);
      for (const path of respelled.filter(
        (other) => !paths.includes(other) && !/\/(\.{0,2}|\.kvfs|\.\.data)$/.test(other),
      )) {
        expect(await read(store, path), path).toBeUndefined();
      }
    }),
    runs(200),
  ));

// The table in docs/semantics.md.
test.for([
  ['50%off', false, '50%off'],
  ['a b?#+"é', false, 'a b?#+"é'],
  ['svc', true, 'svc%kvfs-value'],
  ['', false, '%kvfs-name'],
  ['..', false, '..%kvfs-name'],
  ['.kvfs', false, '.kvfs%kvfs-name'],
  ['a%kvfs-value', false, 'a%25kvfs-value%kvfs-name'],
])('the segment %j, shadowed: %s, is named %s', ([text, shadowed, name]) => {
  expect(nameOf({ text, shadowed }, true)).toBe(name);
  expect(segmentOf(name, true)).toEqual({ text, shadowed });
});
