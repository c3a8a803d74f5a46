import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { has, testOf } from '../support/drivers.js';
import { openFile, outcome, stopAtEnd, useConsul, watching } from '../support/fixtures.js';
import { output, start, until } from '../support/processes.js';
import { freeze, isWrite, mountWatched } from '../support/slow-store.js';

const operations = (mount) => mount.stderr.match(/(?<=operation=)(lookup|getattr)(?= path=\/\w)/g) ?? [];

testOf('inodes')('after a listing, the kernel answers stat by itself', async () => {
  const consul = await useConsul(Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`key-${n}`, 'x'])));
  const mount = await consul.mount(['--debug', '--cache-ttl', '1h']);
  await expect
    .poll(async () => {
      mount.stderr = '';
      await mount.sh('ls -l; stat .kvfs');
      await until(() => mount.stderr.includes('path=/.kvfs'));
      return operations(mount).length;
    })
    .toBe(0);
});

/**
 * Once kvfs has heard of a change, the kernel must not answer from its own cache. `witness` is a new name, which the
 * kernel cannot have cached, so when it shows kvfs has heard. The kernel's leases last far longer than that takes.
 */
test.for([['a closed file', false], ...(has('inodes') ? [['an open file', true]] : [])])(
  'what the kernel remembers of %s ends with a change in the store',
  async ([, isOpen]) => {
    const consul = await useConsul({ k: '' });
    const mount = await consul.mount(['--cache-ttl', '1h']);
    for (let round = 1; round <= 10; round++) {
      await fs.stat(mount.path('k'));
      const holder = isOpen && (await openFile(mount.path('k')));
      expect(await outcome(fs.stat(mount.path(`witness-${round}`)))).toBe('ENOENT');
      await consul.putAll({ k: String(round % 10).repeat(round), [`witness-${round}`]: '' });
      await until(async () => (await outcome(fs.stat(mount.path(`witness-${round}`)))) !== 'ENOENT');
      expect((await fs.stat(mount.path('k'))).size).toBe(round);
      if (holder) await holder.close();
    }
  },
);

// An unlink that waits for the store holds the directory's lock, without which the kernel gives up no name.
testOf('inodes').for([
  ['a stat', (mount) => fs.stat(mount.path('dir/k'))],
  ['a listing', (mount) => fs.readdir(mount.path('dir'))],
])('a name that is opened after %s shows a change while its directory is locked', async ([, learn]) => {
  const keys = { 'dir/k': 'old', 'dir/other': '' };
  const { consul, proxy, mount } = await mountWatched(keys, ['--debug', '--cache-ttl', '1h']);
  await until(async () => (await mount.status()).cache.watched);
  await mount.sh('ls -l dir');
  await learn(mount);
  const holder = await openFile(mount.path('dir/k'));
  const { held, thaw } = freeze(proxy, isWrite);
  const removing = fs.unlink(mount.path('dir/other'));
  await until(() => held.length > 0);
  await consul.putAll({ 'dir/k': 'another', witness: '' });
  await until(async () => (await outcome(fs.stat(mount.path('witness')))) !== 'ENOENT');
  mount.stderr = '';
  const asking = fs.stat(mount.path('dir/k'));
  await until(() => mount.stderr.includes('path=/dir/k'));
  thaw();
  await removing;
  expect([(await asking).size, (await holder.stat()).size]).toEqual(['another'.length, 'old'.length]);
});

testOf('inodes')('a program that opens what it lists is not sent back for each file', async () => {
  const keys = Array.from({ length: 100 }, (_, n) => [`dir-${n}/k`, 'x']);
  const mount = await (await useConsul(Object.fromEntries(keys))).mount(['--debug', '--cache-ttl', '1h']);
  await mount.sh('cat */k');
  await until(() => mount.stderr.includes('operation=release path=/dir-99/k'));
  mount.stderr = '';
  await mount.sh('grep -r x; stat .kvfs');
  await until(() => mount.stderr.includes('path=/.kvfs'));
  expect(mount.stderr.match(/operation=open path=\/dir/g).length).toBeLessThan(150);
});

test.for([
  ['--cache-ttl 0', ['--cache-ttl', '0']],
  ['--consistency stale with a short TTL', ['--consistency', 'stale', '--cache-ttl', '1ms']],
])('with %s the kernel remembers nothing', async ([, args]) => {
  const { consul, proxy, mount } = await mountWatched({ k: '' }, args);
  proxy.fault = ({ url }) => (url.includes('index=') ? 'stall' : undefined);
  for (let size = 1; size <= 20; size++) {
    await consul.put('k', 'x'.repeat(size));
    expect((await fs.stat(mount.path('k'))).size).toBe(size);
  }
});

testOf('inodes')('sendfile, which trusts the size that the kernel remembers, gets the whole new value', async () => {
  const consul = await useConsul({ k: 'short', other: 'one' });
  const mount = await consul.mount(['--cache-ttl', '1h']);
  const script = `
    const koffi = require('koffi');
    const sendfile = koffi.load(null).func('intptr_t sendfile(int, int, void *, size_t)');
    const [k, other] = process.argv.slice(1);
    fs.statSync(k);
    console.log('ready');
    while (fs.readFileSync(other, 'utf8') === 'one');
    sendfile(1, fs.openSync(k), null, 1000);`;
  const reader = stopAtEnd(
    start(process.execPath, ['-e', script, mount.path('k'), mount.path('other')], { cwd: process.cwd() }),
  );
  await until(() => reader.stdout === 'ready\n');
  await consul.putAll({ k: 'a much longer value', other: 'two' });
  expect((await reader.ended).stdout).toBe('ready\na much longer value');
});

test.for([
  ['a watch', []],
  ['--cache-ttl 0', ['--cache-ttl', '0']],
])('16 readers get whole values under constant change, and never deadlock, with %s', async ([, args]) => {
  const values = [10, 70_000, 300, 9000].map((size, n) => 'abcd'[n].repeat(size));
  const keys = ['dir/a', 'dir/b', 'c'];
  const consul = await useConsul(Object.fromEntries(keys.map((key) => [key, values[0]])));
  const mount = await consul.mount(args);
  // Each reads as many bytes as fstat says, keeps the file open while it opens the next, and ends after 15 changes.
  const reader = `
    for (1 .. 16) {
      next if fork;
      my (%last, $held);
      for (my $changes = 0; $changes < 15; ) {
        my $key = $ARGV[rand @ARGV];
        open my $file, '<', $key or die "open: $!";
        sysread $file, my $text, -s $file;
        my $seen = substr($text, 0, 1) . length $text;
        $changes++, syswrite STDOUT, "$seen\\n" if $seen ne $last{$key};
        die 'mixed' if $text ne substr($text, 0, 1) x length $text;
        die 'padded' if ${has('inodes') ? 1 : 0} && -s $file != length $text;
        stat $key or die "stat: $!";
        opendir my $dir, 'dir' or die "opendir: $!"; () = readdir $dir;
        ($last{$key}, $held) = ($seen, $file);
      }
      exit;
    }
    while (wait > 0) { exit 1 if $? }`;
  let turn = 0;
  let seen;
  await watching(
    () => consul.put(keys[++turn % 3], values[Math.floor(turn * 1.7) % 4]),
    async () => (seen = await output('perl', ['-e', reader, ...keys], { cwd: mount.dir })),
  );
  expect(['a10', 'b70000', 'c300', 'd9000']).toEqual(expect.arrayContaining([...new Set(seen.trim().split('\n'))]));
  expect(await mount.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('error') });
});
