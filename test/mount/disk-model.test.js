import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { consulClient } from '../support/consul.js';
import { outcome, tempDir, useConsul } from '../support/fixtures.js';
import { runs } from '../support/property.js';

const name = fc.constantFrom('a', 'b', 'a.tmp', 'a~');
const path = fc.oneof(
  name,
  name,
  fc.tuple(fc.constantFrom('a', 'b', 'd'), name).map((parts) => parts.join('/')),
  fc.constant('d'),
);
const text = fc.stringMatching(/^[xyz]{0,4}$/);
const step = (...parts) => fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)));
const removal = fc.oneof(step('unlink', path), step('rename', path, path));
const steps = fc.array(
  fc.oneof(
    ...[removal, removal, step('write', path, text), step('write', path, text), step('append', path, text)],
    ...['mkdir', 'rmdir', 'read'].map((action) => step(action, path)),
    step('truncate', path, fc.nat(6)),
    step('patchAround', path, text, fc.nat(6), removal),
  ),
  { maxLength: 25, size: 'max' },
);

const ACTIONS = {
  write: (root, file, data) => fs.writeFile(root + file, data),
  append: (root, file, data) => fs.appendFile(root + file, data),
  truncate: (root, file, size) => fs.truncate(root + file, size),
  read: (root, file) => fs.readFile(root + file, 'utf8'),
  mkdir: (root, dir) => fs.mkdir(root + dir),
  rmdir: (root, dir) => fs.rmdir(root + dir),
  unlink: (root, file) => fs.unlink(root + file),
  rename: (root, from, to) => fs.rename(root + from, root + to),
  /** Names change while the file is open and written to. */
  async patchAround(root, file, data, position, [action, ...args]) {
    const handle = await fs.open(root + file, 'r+');
    try {
      await handle.write(data, position);
      const result = await outcome(ACTIONS[action](root, ...args));
      return [result, await handle.readFile('utf8')];
    } finally {
      await handle.close();
    }
  },
};

async function treeOf(root, dir = '') {
  const tree = {};
  for (const entry of await fs.readdir(root + dir, { withFileTypes: true })) {
    const relative = dir + entry.name;
    if (entry.isDirectory()) Object.assign(tree, { [`${relative}/`]: null }, await treeOf(root, `${relative}/`));
    else tree[relative] = await fs.readFile(root + relative, 'utf8');
  }
  return tree;
}

/** An editor's backup may stay in memory, and an empty directory does. */
const storable = (tree) => Object.fromEntries(Object.entries(tree).filter(([key]) => !/[~/]$/.test(key)));

test('random operations give the same on a real mount as in a temporary directory', { timeout: 0 }, async () => {
  const consul = await useConsul();
  const mount = await consul.mount();
  const disk = tempDir();
  const status = await fs.open(mount.path('.kvfs/status'));
  const property = fc.asyncProperty(steps, async (sequence) => {
    const dir = `${randomUUID()}/`;
    const [mounted, plain] = [mount.path(dir), `${disk}/${dir}`];
    await Promise.all([fs.mkdir(mounted), fs.mkdir(plain)]);
    for (const [action, ...args] of sequence) {
      const expected = await outcome(ACTIONS[action](plain, ...args));
      expect(await outcome(ACTIONS[action](mounted, ...args)), `${action} ${args}`).toEqual(expected);
    }
    const expected = await treeOf(plain);
    expect(await treeOf(mounted)).toEqual(expected);
    const stored = async () => {
      await status.sync();
      return storable(await consulClient(consul.address, consul.prefix + dir).all());
    };
    await expect.poll(stored, { timeout: 5000 }).toEqual(storable(expected));
  });
  await fc.assert(property, runs(100)).finally(() => status.close());
});
