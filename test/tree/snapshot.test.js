import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createMemoryStore } from '../../src/index.ts';
import { takeSnapshot } from '../../src/tree/snapshot.ts';
import { runs } from '../support/property.js';
import { awkwardKeys } from './awkward-keys.js';

const options = { timeout: 10_000, values: true, thorough: false, skipped: (_, error) => expect.fail(error) };

const contentOf = ({ files, folders }) =>
  new Map([
    ...[...files].map(([name, { value }]) => [name, value.toString()]),
    ...[...folders].map(([name, folder]) => [name, contentOf(folder)]),
  ]);

test('a tree that never holds still is read in one request, and gets the same names', () =>
  fc.assert(
    fc.asyncProperty(awkwardKeys, async (drawn) => {
      const keys = { ...drawn, 'marker/': '' };
      const older = createMemoryStore({ old: 'x' });
      let version = 0;
      const moving = {
        get: older.get,
        list: async (dir) => ({ ...(await older.list(dir)), version: String(++version) }),
        scan: async () => new Map(Object.entries(keys).map(([key, text]) => [key, { value: Buffer.from(text) }])),
      };
      expect(contentOf(await takeSnapshot(moving, undefined, options))).toEqual(
        contentOf(await takeSnapshot(createMemoryStore(keys), undefined, options)),
      );
    }),
    runs(50),
  ));
