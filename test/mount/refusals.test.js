import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { openFile, outcome, tempFile, useConsul } from '../support/fixtures.js';

const WRITERS = [
  'echo new > key',
  'echo new >> key',
  'cp "$NEW" key',
  'sed -i s/old/new/ key',
  'rm key',
  'mv key other',
];

async function expectRefused(consul, mount, commands, message, logged) {
  for (const command of commands) {
    const { code, stderr } = await mount.trySh(command, { NEW: tempFile('new') });
    expect([code !== 0, stderr], command).toEqual([true, expect.stringContaining(message)]);
  }
  if (logged) await expect.poll(() => mount.stderr).toMatch(logged);
  expect((await mount.stop()).code).toBe(0);
  expect(await consul.all()).toEqual({ key: 'old' });
}

test('a value that is too large gives EFBIG, and the old one stays', async () => {
  const consul = await useConsul({ key: 'old' });
  const large = tempFile('x'.repeat(524_289));
  const commands = [`cp ${large} key`, `cat ${large} > key`, `cp ${large} new`, `echo "$(<${large})" > key`];
  const logged = /path=\/key errno=EFBIG cause=.*--max-value-size/;
  await expectRefused(consul, await consul.mount(), commands, 'File too large', logged);
});

test('a read-only token gives EACCES', async () => {
  const consul = await useConsul({ key: 'old' }, { acls: true });
  const mount = await consul.mount([], { token: (await consul.createToken({ '': 'read' })).secret });
  const logged = /operation=open path=\/key errno=EACCES cause=.*denies permission/;
  await expectRefused(consul, mount, [...WRITERS, 'echo > new'], 'Permission denied', logged);
});

test('a key that a session has locked gives EBUSY', async () => {
  const consul = await useConsul();
  const { ID } = await consul.api('PUT', 'session/create', { Checks: [] });
  await consul.put('key', 'old', `acquire=${ID}`);
  const mount = await consul.mount();
  expect(await mount.sh('getfattr --only-values -n user.kvfs.session key')).toBe(ID);
  await expectRefused(
    consul,
    mount,
    WRITERS,
    'resource busy',
    new RegExp(`errno=EBUSY cause=.*locked by session ${ID}`),
  );
});

test('--ro gives EROFS', async () => {
  const consul = await useConsul({ key: 'old' });
  await expectRefused(consul, await consul.mount(['--ro']), [...WRITERS, 'mkdir dir'], 'Read-only file system');
});

test('a denied subtree is EACCES, and neither missing nor empty', async () => {
  const consul = await useConsul({ 'open/key': 'x', 'closed/key': 'y' }, { acls: true });
  const mount = await consul.mount([], { token: (await consul.createToken({ 'open/': 'write' })).secret });
  expect(await mount.sh('ls; cat open/key')).toBe('open\nx');
  expect(await outcome(mount.read('closed/key'))).toBe('EACCES');
  expect(await outcome(fs.readdir(mount.path('closed')))).toBe('EACCES');
});

test('a failed save can be read back from .kvfs/unsaved, which is unlisted and read-only', async () => {
  const consul = await useConsul({ 'dir/key': 'old' });
  const mount = await consul.mount(['--on-conflict', 'fail', '--log-format', 'json']);
  const file = await openFile(mount.path('dir/key'), 'w');
  await file.write('my work');
  await consul.put('dir/key', 'theirs');
  expect(await outcome(file.close())).toBe('ESTALE');
  expect(await mount.sh('ls -A . .kvfs/unsaved; stat -c %a .kvfs/unsaved/*; cat .kvfs/unsaved/*')).toBe(
    '.:\ndir\n\n.kvfs/unsaved:\n0001-dir%2Fkey\n400\nmy work',
  );
  expect((await mount.trySh('echo x > .kvfs/status')).stderr).toContain('Read-only');
  const failure = {
    operation: 'close',
    path: '/dir/key',
    errno: 'ESTALE',
    cause: expect.stringContaining('another client'),
  };
  expect(await mount.status()).toMatchObject({
    backend: 'consul',
    health: { ready: true },
    unsaved: { files: 1 },
    lastErrors: expect.arrayContaining([expect.objectContaining(failure)]),
  });
  const lines = (await mount.stop()).stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines).toContainEqual(expect.objectContaining({ ...failure, level: 'error', ms: expect.any(Number) }));
});

test('a name cannot forge a log line', async () => {
  const consul = await useConsul();
  const mount = await consul.mount(['--debug']);
  await outcome(fs.link(mount.path('.kvfs/status'), mount.path('a\nforged \x1b[2J')));
  const { stderr } = await mount.stop();
  expect(stderr).toContain(String.raw`path="/a\nforged \u001b[2J"`);
  expect(
    stderr
      .trim()
      .split('\n')
      .filter((line) => !/^\d{4}-/.test(line)),
  ).toEqual([]);
});
