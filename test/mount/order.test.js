import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { startActor } from '../support/actor.js';
import { testOf } from '../support/drivers.js';
import { openFile, outcome, tempDir, useConsul } from '../support/fixtures.js';
import { sh, until } from '../support/processes.js';
import { freeze, isWrite, mountWatched } from '../support/slow-store.js';

const { O_RDWR, O_RDONLY, O_CREAT, O_EXCL } = constants;

test('a file from mkstemp that is written by name keeps its bytes through a close and a rename', async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' });
  const first = await fs.open(mount.path('tmpab12cd_4'), O_RDWR | O_CREAT | O_EXCL, 0o600);
  await fs.writeFile(mount.path('tmpab12cd_4'), 'the bytes');
  await first.close();
  await fs.rename(mount.path('tmpab12cd_4'), mount.path('k'));
  expect([await consul.all(), changes()]).toEqual([{ k: 'the bytes' }, ['cas k']]);
});

test.for([
  ['an append', 'echo x >> k'],
  ['a replacement', 'echo x > k'],
  ['a write in place', 'echo x 1<> k'],
  ['a truncation by name', 'truncate -s 3 k'],
])('a truncation that waits does not land on top of %s', async ([, script]) => {
  const consul = await useConsul({ k: 'old value' });
  const mount = await consul.mount();
  const disk = tempDir();
  await fs.writeFile(`${disk}/k`, 'old value');
  for (const dir of [disk, mount.dir]) {
    const idle = await fs.open(`${dir}/k`, 'w');
    await sh(script, dir);
    await idle.close();
  }
  await mount.stop();
  expect(await consul.get('k')).toBe(await fs.readFile(`${disk}/k`, 'utf8'));
});

test('parallel children that share one descriptor lose no line', async () => {
  const { consul, mount } = await mountWatched({}, [], { delay: 2 });
  await mount.sh('for i in {1..15}; do seq 8 | xargs -P4 -n1 echo > k$i; done');
  const sorted = Object.values(await consul.all()).map((value) => value.trim().split('\n').sort().join(''));
  expect(sorted).toEqual(Array(15).fill('12345678'));
});

test('a write that arrives during a commit is not taken for stored', async () => {
  const { consul, proxy, mount } = await mountWatched({ k: '' });
  const [first, second] = [await openFile(mount.path('k'), 'r+'), await openFile(mount.path('k'), 'r+')];
  await first.write('aaaa', 0);
  const { held, thaw } = freeze(proxy, isWrite);
  const closing = first.close();
  await until(() => held.length > 0);
  const writing = second.write('bb', 1);
  await mount.status();
  thaw();
  await Promise.all([closing, writing]);
  await second.close();
  expect(await consul.get('k')).toBe('abba');
});

test('opening and closing a file does not publish what another handle has half written', async () => {
  const consul = await useConsul({ k: 'old' });
  const mount = await consul.mount();
  const writer = await openFile(mount.path('k'), 'w');
  await writer.write('half');
  const other = await openFile(mount.path('k'), 'r+');
  await other.sync();
  await other.close();
  expect([await consul.get('k'), await mount.read('k')]).toEqual(['old', 'old']);
});

test('bytes that the store refused are not stored along with the next save', async () => {
  const consul = await useConsul({ k: 'old' });
  const mount = await consul.mount(['--on-conflict', 'fail']);
  const refused = await openFile(mount.path('k'), 'w');
  await refused.write('refused');
  await consul.put('k', 'theirs');
  expect(await outcome(refused.sync())).toBe('ESTALE');
  await fs.appendFile(mount.path('k'), '!');
  expect(await outcome(refused.close())).toBe('ESTALE');
  expect([await consul.get('k'), await mount.sh('cat .kvfs/unsaved/*')]).toEqual(['theirs!', 'refused']);
});

test('bytes that failed in an outage are not stored along with a later append', async () => {
  const { consul, proxy, mount } = await mountWatched({ k: 'old' }, ['--timeout', '1s']);
  const [failed, appender] = [await openFile(mount.path('k'), 'w'), await openFile(mount.path('k'), 'a')];
  await failed.write('failed');
  proxy.fault = ({ body }) => (body.includes(`"${btoa('failed')}"`) ? '429' : undefined);
  expect(['EIO', 'ETIMEDOUT']).toContain(await outcome(failed.sync()));
  await until(async () => (await outcome(appender.write('!'))).bytesWritten);
  expect(await consul.get('k')).toBe('old!');
});

test("a handle that has read cannot overwrite another client's change that this mount has seen meanwhile", async () => {
  const consul = await useConsul({ count: '1' });
  const mount = await consul.mount();
  const file = await openFile(mount.path('count'), 'r+');
  await file.readFile();
  await consul.put('count', '10');
  await expect.poll(() => mount.read('count')).toBe('10');
  await mount.sh(': 1<> count');
  expect(await outcome(file.write('2', 0))).toBe('ESTALE');
  await outcome(file.close());
  expect(await consul.get('count')).toBe('10');
});

testOf('locks')('flock makes increments from several shells count, however each one saves', async () => {
  const { consul, mount } = await mountWatched({ k: '0\n' }, [], { delay: 2 });
  await mount.sh(`for save in 'echo $((n+1)) > k' 'sed -i "s/.*/$((n+1))/" k'; do
    for i in 1 2 3; do (exec 9<k; flock 9; read n <&9; eval "$save") & done; wait; done`);
  expect(await consul.get('k')).toBe('6\n');
});

testOf('locks').for(['flock', 'lockRange'])('giving up a lock from %s commits first', async (call) => {
  const consul = await useConsul({ k: '0' });
  const mount = await consul.mount();
  const [first, second] = [startActor(), startActor()];
  const lock = (type, waits) => (call === 'flock' ? [call, 'f', type, waits] : [call, 'f', type, 0, 0, waits]);
  for (const { act } of [first, second]) await act('open', 'f', mount.path('k'), O_RDWR);
  await first.act(...lock('exclusive'));
  expect(await second.act(...lock('shared'))).toBe('EAGAIN');
  const waiting = second.act(...lock('exclusive', 1));
  await first.act('write', 'f', 'one', 0);
  await first.act(...lock('none'));
  expect([await waiting, await consul.get('k')]).toEqual([null, 'one']);
  expect(await second.act('read', 'f')).toEqual({ size: 3, text: 'one' });
});

testOf('locks')("taking a lock moves a handle on to another client's version", async () => {
  const consul = await useConsul({ k: 'one' });
  const mount = await consul.mount();
  const { act } = startActor();
  await act('open', 'f', mount.path('k'), O_RDONLY);
  await consul.put('k', 'another');
  await act('flock', 'f', 'shared');
  expect(await act('read', 'f')).toEqual({ size: 7, text: 'another' });
});

testOf('locks')('taking a lock moves a handle on in a file that is held as a backup, too', async () => {
  const mount = await (await useConsul({ k: 'one' })).mount();
  const { act } = startActor();
  await act('open', 'f', mount.path('k'), O_RDONLY);
  await fs.writeFile(mount.path('k'), 'two');
  await act('rename', mount.path('k'), mount.path('k~'));
  await act('flock', 'f', 'shared');
  expect(await act('read', 'f')).toEqual({ size: 3, text: 'two' });
});

test('locks of ranges meet, split and end as on a disk', async () => {
  const consul = await useConsul({ k: '' });
  const mount = await consul.mount();
  const disk = tempDir();
  await fs.writeFile(`${disk}/k`, '');
  const [one, other] = [startActor(), startActor()];
  const script = [
    [one, 'lockRange', 'exclusive', 0, 10],
    [other, 'lockRange', 'shared', 9, 5],
    [other, 'lockRange', 'shared', 10, 0],
    [one, 'lockRange', 'none', 3, 2],
    [other, 'lockRange', 'exclusive', 3, 2],
    [other, 'testRange', 'shared', 5, 2],
    [one, 'testRange', 'exclusive', 100, 1],
    [other, 'flock', 'exclusive'],
    [one, 'lockRange', 'shared', 0, 3],
    [other, 'testRange', 'shared', 0, 3],
    [one, 'close'],
    [other, 'lockRange', 'exclusive', 0, 0],
    [other, 'close'],
  ];
  const results = [];
  for (const dir of [disk, mount.dir]) {
    for (const { act } of [one, other]) await act('open', 'f', `${dir}/k`, O_RDWR);
    results.push([]);
    for (const [{ act }, call, ...args] of script) results.at(-1).push(await act(call, 'f', ...args));
  }
  expect(results[1]).toEqual(results[0]);
  expect(results[0]).toContain('EAGAIN');
});

testOf('locks')('flock -w gives up in time, and leaves no lock behind', async () => {
  const mount = await (await useConsul({ k: '' })).mount();
  expect(await mount.sh('exec 9<k; flock 9; flock -w 0.1 k true || echo busy; exec 9<&-; flock -n k echo free')).toBe(
    'busy\nfree\n',
  );
});
