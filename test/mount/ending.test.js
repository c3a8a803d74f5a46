import { expect, test } from 'vitest';
import { startActor } from '../support/actor.js';
import { testOf } from '../support/drivers.js';
import { mount as mountKvfs, openFile, stopAtEnd, tempFile, useConsul } from '../support/fixtures.js';
import { KVFS } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { start, startOnTerminal, until } from '../support/processes.js';
import { mountWatched } from '../support/slow-store.js';

const SCRIPT = `echo one; /bin/echo two; x=$(/bin/echo three); echo $x
  echo aside >&2; /bin/true > /dev/null; (echo four); { echo five | cat; } 2>/dev/null; echo six`;
const PRINTED = 'one\ntwo\nthree\nfour\nfive\nsix\n';

testOf('callers').for([
  ['bash', 'sh "$SCRIPT" > k'],
  ['bash', 'bash "$SCRIPT" > k'],
  ['bash', '{ . "$SCRIPT"; } > k'],
  ['bash', 'exec > k; . "$SCRIPT"'],
  ['bash', 'exec 4> k; sh "$SCRIPT" >&4; exec 4>&-'],
  ['sh', 'sh "$SCRIPT" > k'],
  ['sh', '. "$SCRIPT" > k'],
  ['sh', 'exec 4> k; sh "$SCRIPT" >&4'],
])('%s -c %s is one update, whatever the script runs', async ([shell, command]) => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' });
  await mount.sh(`${shell} -c "$COMMAND"`, { COMMAND: command, SCRIPT: tempFile(SCRIPT) });
  expect([await consul.get('k'), changes()]).toEqual([PRINTED, ['cas k']]);
});

testOf('callers')(
  "the opener's close commits while a child still has the file, and the release commits the rest",
  async () => {
    const consul = await useConsul({ k: 'old' });
    const mount = await consul.mount();
    const { act } = startActor();
    await act('open', 'f', mount.path('k'), 0o1001);
    await act('write', 'f', 'parent ');
    await act('bequeath', 'f', 'child');
    expect(await consul.get('k')).toBe('parent ');
    await act('heirWrites', 'f');
    expect([await mount.read('k'), await consul.get('k')]).toEqual(['parent child', 'parent child']);
  },
);

test('an opener that leaves the writing to a child publishes no empty value', async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' });
  const { act } = startActor();
  await act('open', 'f', mount.path('k'), 0o1001);
  await act('bequeath', 'f', 'child');
  await act('heirWrites', 'f');
  expect([await mount.read('k'), await consul.get('k'), changes()]).toEqual(['child', 'child', ['cas k']]);
});

testOf('callers')('an emptied or new empty file is in the store when the command returns', async () => {
  const { consul, mount } = await mountWatched({ k: 'old' }, [], { delay: 30 });
  await mount.sh(': > k; touch new');
  expect(await consul.all()).toEqual({ k: '', new: '' });
});

testOf('callers')('a program that ends with an error has still saved', async () => {
  const consul = await useConsul({ k: 'old' });
  const mount = await consul.mount();
  await mount.trySh(`sh -c 'exec > k; echo new; exit 3'; { echo a; sh -c 'echo b; kill -9 $$'; echo c; } > other`);
  expect(await consul.all()).toEqual({ k: 'new\n', other: 'a\nb\nc\n' });
});

testOf('callers')('a killed child that has written nothing does not spoil a save', async () => {
  const consul = await useConsul();
  const mount = await consul.mount();
  await mount.trySh(`for n in {1..10}; do { /bin/echo a; sh -c 'kill -9 $$'; } > $n; done`);
  expect(Object.values(await consul.all())).toEqual(Array(10).fill('a\n'));
});

async function expectOldValueAndCopy({ consul, mount, changes }, bytes) {
  await expect.poll(() => mount.sh('cat .kvfs/unsaved/* || true')).toBe(bytes);
  expect(mount.stderr).toMatch(/operation=save path=\/k\S* errno=EIO cause=.*killed/);
  expect(await mount.sh('ls; cat k')).toBe('k\nold');
  await mount.stop();
  expect([await consul.all(), changes()]).toEqual([{ k: 'old' }, []]);
}

const hasWritten = (mount) => until(() => mount.stderr.includes('operation=write'));

testOf('callers').for(['cat > k', '{ cat; } > k'])('Ctrl-C during %s keeps the old value', async (command) => {
  const watched = await mountWatched({ k: 'old' }, ['--debug']);
  const shell = stopAtEnd(startOnTerminal(['bash', '--norc', '-i'], { cwd: watched.mount.dir }));
  shell.type(`${command}\nhalf\n`);
  await hasWritten(watched.mount);
  shell.type('\x03');
  await expectOldValueAndCopy(watched, 'half\n');
});

testOf('callers').for([
  ['the opener', 'exec > k; printf half; kill -9 $$'],
  ['the opener of a new key', 'exec > k2; printf half; kill -TERM $$'],
  ['the opener of a temporary file', 'exec > k.tmp; printf half; kill -9 $$'],
  ['a child that wrote last', `sh -c 'printf half; kill -9 $$' > k; true`],
  [
    'an opener with threads',
    `exec "$NODE" -e 'fs.writeSync(fs.openSync("k", "w"), "half"); process.kill(process.pid, 9)'`,
  ],
])('killing %s keeps the old value', async ([, script]) => {
  const watched = await mountWatched({ k: 'old' });
  await watched.mount.trySh('sh -c "$SCRIPT"', { SCRIPT: script, NODE: process.execPath });
  await expectOldValueAndCopy(watched, 'half');
});

test('a temporary file that lost a write cannot be renamed onto a key', async () => {
  const { consul, mount } = await mountWatched({ k: 'old' }, ['--max-value-size', '10']);
  const { code } = await mount.trySh('{ printf start; printf "and far too much"; } > k.tmp; mv k.tmp k');
  await mount.stop();
  expect([code, await consul.all()]).toEqual([1, { k: 'old' }]);
});

test('stopping kvfs during a save keeps the old value, and exits 1', async () => {
  const consul = await useConsul({ written: 'old', truncated: 'old', held: 'old' });
  const mount = await consul.mount();
  await openFile(mount.path('truncated'), 'w');
  for (const name of ['written', 'new', 'held.tmp']) await (await openFile(mount.path(name), 'w')).write('half');
  const { code, stderr } = await mount.stop();
  expect([code, await consul.all()]).toEqual([1, { written: 'old', truncated: 'old', held: 'old' }]);
  expect(stderr).toMatch(/path=\/written errno=EIO cause="kvfs was stopped/);
});

testOf('callers')('a writer that calls exec with the file open does not deadlock the mount', async () => {
  const consul = await useConsul({ k: 'old' });
  const mount = await consul.mount();
  await mount.sh(`perl -e 'open F, ">k"; syswrite F, "new"; exec "true"'`);
  expect([await mount.read('k'), await consul.get('k')]).toEqual(['new', 'new']);
});

test('where the caller cannot be seen, each close commits', async () => {
  const consul = await useConsul({ k: 'old' });
  const [unshare, ...args] = inSandbox('', KVFS, 'unchanged');
  const command = [unshare, '--pid', '--fork', '--kill-child', '--mount-proc', ...args];
  const mounter = await mountKvfs(consul.args(), { command });
  const { pid } = mounter.child;
  const [inner] = (await mounter.sh(`cat /proc/${pid}/task/${pid}/children`)).split(' ');
  const shell = stopAtEnd(
    start('bash', ['-c', '{ /bin/echo one; read -r; sed -i s/one/two/ k; } > k'], {
      cwd: `/proc/${inner}/root${mounter.dir}`,
      input: null,
    }),
  );
  await expect.poll(() => consul.get('k')).toBe('one\n');
  shell.child.stdin.end('\n');
  expect([(await shell.ended).code, await consul.all()]).toEqual([0, { k: 'two\n' }]);
});
