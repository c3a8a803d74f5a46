import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { testOf } from '../support/drivers.js';
import { EDITORS, vim } from '../support/editors.js';
import { openFile, proxyTo, stopAtEnd, useConsul } from '../support/fixtures.js';
import { start, startOnTerminal, until } from '../support/processes.js';
import { consulWrites } from '../support/proxy.js';
import { freeze, isWrite, mountWatched } from '../support/slow-store.js';

describe.for([
  ['alone', false],
  ['while another process has the file open', true],
])('a save is one update, %s', ([, isHeldOpen]) => {
  test.for(EDITORS)('%s', async ([, edit]) => {
    const consul = await useConsul();
    await consul.put('app/config', 'an old line\n', 'flags=42');
    const { CreateIndex } = await consul.pair('app/config');
    // Every request passes the proxy, so no state that a watching client could see escapes it.
    const proxy = await proxyTo(consul.address);
    const mount = await consul.mount([], { address: proxy.address });
    const reader = isHeldOpen && (await openFile(mount.path('app/config')));

    expect(await edit(mount.path('app'), 'config')).toMatchObject({ code: 0 });
    expect(await consul.pair('app/config')).toMatchObject({
      bytes: Buffer.from('an new line\n'),
      Flags: '42',
      CreateIndex,
    });
    expect(await mount.read('app/config')).toBe('an new line\n');
    if (reader) expect(await reader.readFile('utf8').finally(() => reader.close())).toBe('an old line\n');
    // Unmounting carries out whatever still waits.
    const { code, stderr } = await mount.stop();
    expect([code, stderr.match(/.* error .*/g)]).toEqual([0, null]);
    expect(proxy.requests.flatMap(consulWrites)).toMatchObject([{ Verb: 'cas', Key: `${consul.prefix}app/config` }]);
  });
});

test.for(EDITORS)('%s saves with a token for that one key', async ([, edit]) => {
  const consul = await useConsul({ 'app/config': 'old\n' }, { acls: true });
  const mount = await consul.mount([], { token: (await consul.createToken({ '=app/config': 'write' })).secret });
  expect(await edit(mount.path('app'), 'config')).toMatchObject({ code: 0 });
  expect((await mount.stop()).code).toBe(0);
  expect(await consul.all()).toEqual({ 'app/config': 'new\n' });
});

async function openInVim(mount, settings) {
  const editor = stopAtEnd(startOnTerminal([...vim(settings), 'key'], { cwd: mount.dir }));
  await until(() => editor.stdout.includes('old'));
  return editor;
}

test('vim warns when someone else has changed the key, and not otherwise', async () => {
  const consul = await useConsul({ key: 'old 1\n' });
  const mount = await consul.mount();
  const editor = await openInVim(mount, '');
  // vim notes the file's time only after it has said "written", so a later command shows when it is done.
  editor.type(`:s/1/2/\r:w\r:echo toupper('done')\r`);
  await expect.poll(() => consul.get('key')).toBe('old 2\n');
  await until(() => editor.stdout.includes('DONE'));
  expect(editor.stdout).toContain('written');
  expect(editor.stdout).not.toContain('WARNING');

  await consul.put('key', 'their\n');
  await expect.poll(() => mount.read('key')).toBe('their\n');
  editor.type(':s/2/3/\r:w\r');
  await expect.poll(() => editor.stdout).toContain('has been changed since reading it');
  expect(await consul.get('key')).toBe('their\n');
});

testOf('interrupts')('vim that is told to end while its save is on its way never has the key deleted', async () => {
  const { consul, proxy, mount, changes } = await mountWatched({ key: 'old\n' }, ['--debug']);
  const { held, thaw } = freeze(proxy, isWrite);
  const [program, ...args] = [...vim('writebackup backupcopy=no'), '-es', '-c', 's/old/new/', '-c', 'wq', 'key'];
  const editor = stopAtEnd(start(program, args, { cwd: mount.dir }));
  await until(() => held.length > 0);
  editor.child.kill('SIGTERM');
  // Its fsync has ended with EINTR once the signal is taken. It then puts its backup back.
  await until(() => /^ShdPnd:\t0+$/m.test(readFileSync(`/proc/${editor.child.pid}/status`, 'utf8')));
  thaw();
  await editor.ended;
  await mount.stop();
  expect([await consul.all(), changes()]).toEqual([{ key: 'old\n' }, ['cas key', 'cas key']]);
});

test.for(['yes', 'no'])('a save that fails in vim with backupcopy=%s leaves the key alone', async (mode) => {
  const consul = await useConsul({ key: 'old\n' });
  const before = await consul.pair('key');
  const mount = await consul.mount(['--max-value-size', '100']);
  const editor = await openInVim(mount, `nomore backupcopy=${mode}`);
  editor.type('200Ax\x1b:w\r');
  await expect.poll(() => editor.stdout).toMatch(/E514|E667|E512/);
  editor.type('\r:q!\r');
  await editor.ended;
  await mount.stop();
  expect([await consul.pair('key'), await consul.all()]).toEqual([before, { key: 'old\n' }]);
});
