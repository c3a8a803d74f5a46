import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/fs/limits.ts';
import { mount as mountKvfs, openFile, outcome } from '../support/fixtures.js';

const mountMemory = (...args) => mountKvfs(['--backend', 'memory', ...args]);

async function expectAlive(mount) {
  expect(await mount.sh('cat greeting; echo works > after; cat after')).toBe('hello from kvfs\nworks\n');
}

test('a huge size or offset gives EFBIG', async () => {
  const mount = await mountMemory();
  for (const command of [
    'truncate -s 1T greeting',
    'truncate -s 1T .greeting.swp',
    'dd if=/dev/zero of=greeting bs=1 count=1 seek=1T conv=notrunc',
    'dd if=/dev/zero of=greeting bs=1 count=1 seek=4G conv=notrunc',
    'cat /dev/zero > greeting',
    'cat /dev/zero > .other.swp',
  ]) {
    expect((await mount.trySh(command)).stderr, command).toContain('File too large');
  }
  expect(await outcome(fs.truncate(mount.path('greeting'), 2 ** 40))).toBe('EFBIG');
  await expectAlive(mount);
});

test('thousands of swap files give ENOSPC', async () => {
  const mount = await mountMemory();
  const { stdout, stderr } = await mount.trySh('for i in {1..3000}; do echo x > .$i.swp || break; done; echo $i');
  expect([Number(stdout), stderr]).toEqual([LIMITS.scratchFiles + 1, expect.stringContaining('No space left')]);
  await expectAlive(mount);
  await mount.sh('rm .*.swp; echo x > .again.swp');
});

test('large swap files give ENOSPC', async () => {
  const mount = await mountMemory();
  const { stderr } = await mount.trySh('for i in {1..9}; do head -c 15M /dev/zero > .$i.swp || break; done');
  expect(stderr).toContain('No space left');
  expect((await mount.status()).scratch.bytes).toBeLessThanOrEqual(LIMITS.scratchBytes);
  await expectAlive(mount);
});

test('open buffers give ENOSPC, and closing gives the room back', async () => {
  const mount = await mountMemory('--max-value-size', '32MiB');
  const files = [];
  let result;
  while (files.length < 20 && !result) {
    files.push(await openFile(mount.path(`file-${files.length}`), 'w+'));
    result = await outcome(files.at(-1).truncate(2 ** 25));
  }
  expect(result).toBe('ENOSPC');
  expect((await mount.status()).open.bytes).toBeLessThanOrEqual(LIMITS.openBytes);
  for (const file of files) await outcome(file.truncate(1).finally(() => file.close()));
  await expect.poll(async () => (await mount.status()).open.bytes).toBeLessThan(10_000);
  await expectAlive(mount);
});

test('the oldest unsaved copies make room for new ones', async () => {
  const mount = await mountMemory();
  await mount.trySh('for i in {1..20}; do head -c 2M /dev/zero > big-$i; done');
  const { unsaved } = await mount.status();
  expect(unsaved.bytes).toBeLessThanOrEqual(LIMITS.unsavedBytes);
  expect(await mount.sh('ls .kvfs/unsaved | tail -1')).toBe('0020-big-20\n');
});
