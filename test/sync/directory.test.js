import { lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createLog } from '../../src/base/log.ts';
import { SyncDirectory } from '../../src/sync/directory.ts';
import { tempDir } from '../support/fixtures.js';
import { sh } from '../support/processes.js';
import { setsIn } from '../support/sync.js';

function folderOf(tree) {
  const [files, folders] = [new Map(), new Map()];
  for (const [name, value] of Object.entries(tree)) {
    if (typeof value === 'string') files.set(name, { key: name, version: '', value: Buffer.from(value) });
    else folders.set(name, folderOf(value));
  }
  return { version: undefined, files, folders };
}

function treeAt(path) {
  if (!statSync(path).isDirectory()) return readFileSync(path, 'utf8');
  const names = readdirSync(path).filter((name) => !name.startsWith('..'));
  return Object.fromEntries(names.map((name) => [name, treeAt(`${path}/${name}`)]));
}

async function open(dir, perm = 0o600) {
  const logged = [];
  const log = createLog({ format: 'text', write: (line) => logged.push(line) });
  const directory = new SyncDirectory(dir, { permissions: { perm }, log, locked: async () => {} });
  await directory.open();
  onTestFinished(() => directory.close());
  const publish = (tree) => directory.publish(folderOf(tree), { source: 'test', confirmedAt: Date.now() });
  return { directory, logged, publish };
}

test('a directory in format version 1 is taken over whole, with what crashes left in it', async () => {
  const dir = tempDir();
  await sh(
    `umask 077; live=..kvfs-aaaaaaaaaaaa
    for set in $live ..kvfs-bbbbbbbbbbbb ..kvfs-cccccccccccc ..kvfs-dddddddddddd; do
      mkdir -p $set/app; printf same > $set/app/same; printf old > $set/app/key; printf x > $set/gone
      printf '["gone","app","app/key","app/same"]\\n' > $set.files
    done
    truncate -s -1 ..kvfs-cccccccccccc.files; : > ..kvfs-dddddddddddd.files; printf '["go' > ..kvfs-eeeeeeeeeeee.files
    mkdir -p ..kvfs-ffffffffffff.source/0; ln -s $live ..data; ln -s ..data/app ..data/gone .; ln -s ..kvfs-cccccccccccc ..kvfs-next`,
    dir,
  );
  const before = statSync(join(dir, 'app/same'));
  const { directory, publish, logged } = await open(dir);
  expect([setsIn(dir), treeAt(dir)]).toEqual([
    ['..kvfs-aaaaaaaaaaaa'],
    { app: { key: 'old', same: 'same' }, gone: 'x' },
  ]);

  const tree = { app: { key: 'new', same: 'same' }, added: '' };
  await publish(tree);
  await directory.close();
  const live = readlinkSync(join(dir, '..data'));
  expect([treeAt(dir), logged]).toEqual([tree, []]);
  expect(statSync(join(dir, 'app/same'))).toMatchObject({ ino: before.ino, mtimeMs: before.mtimeMs });
  expect(readdirSync(dir).sort()).toEqual(['..data', live, `${live}.files`, `${live}.source`, 'added', 'app']);
  expect(readFileSync(join(dir, `${live}.files`), 'utf8')).toBe('["added","app","app/key","app/same"]\n');
});

test('a large tree reuses the directories that have not changed, and never changes one that a reader may hold', async () => {
  const dir = tempDir('/dev/shm');
  const { directory, publish } = await open(dir);
  const many = Object.fromEntries(Array.from({ length: 2000 }, (_, n) => [n, '']));
  const tree = (n, late) => ({
    many,
    hot: { key: `${n}`, cold: { key: 'x' } },
    late: { key: late },
    edited: { key: 'x' },
  });
  const inodes = () => Object.fromEntries(['many', 'hot/cold', 'hot', 'late'].map((name) => [name, idOf(name)]));
  const idOf = (name) => lstatSync(join(dir, '..data', name)).ino;

  await publish(tree(1, 'a'));
  const first = inodes();
  await publish(tree(2, 'a'));
  await sh('echo meddled > edited/key', dir);
  await publish(tree(3, 'b'));
  expect(treeAt(dir)).toEqual(tree(3, 'b'));
  expect(Object.entries(inodes()).flatMap(([name, inode]) => (inode === first[name] ? name : []))).toEqual([
    'many',
    'hot/cold',
  ]);
  // What is kept for the next change holds no value that has been replaced.
  await expect.poll(() => sh('cat ..kvfs-*/hot/key ..kvfs-*/late/key', dir).catch(() => '')).toBe('3b');
  await directory.close();
  expect(await sh('find . -path "*/many/0" | wc -l', dir)).toBe('1\n');
});

test('whatever is done to the files, the next set is right, and nothing of others is lost', async () => {
  const dir = tempDir();
  const { directory, publish } = await open(dir);
  const app = { sed: 'a', written: 'b', removed: 'c', older: 'd' };
  const tree = (n) => ({ n, app, top: n, unlinked: 'e', emptied: { key: 'f' } });
  await publish(tree('1'));
  await sh(
    `sed -i s/./mine/ top app/sed; rm -r app/removed unlinked ..data/emptied
    printf mine > app/written; touch -d '1 hour' app/written; printf mine > app/older; touch -d '1 hour ago' app/older`,
    dir,
  );
  await publish(tree('2'));
  expect([treeAt(dir), directory.blocked]).toEqual([{ ...tree('2'), top: 'mine' }, ['top']]);
  await sh('rm top', dir);
  expect([await directory.tend(), treeAt(dir), directory.blocked]).toEqual([true, tree('2'), []]);

  await sh('find . -mindepth 1 -delete', dir);
  expect(await directory.tend()).toBe(false);
  await publish(tree('3'));
  expect([treeAt(dir), readdirSync(dir).filter((name) => name.includes('lock')).length]).toEqual([tree('3'), 1]);
});
