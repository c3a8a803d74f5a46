import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { openFile, outcome, proxyTo, useConsul, watching } from '../support/fixtures.js';
import { output, until } from '../support/processes.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);

test('a Consul client never sees part of a value that is written in pieces', async () => {
  const consul = await useConsul({ key: 'a'.repeat(16_384) });
  const mount = await consul.mount();
  const seen = await watching(
    () => consul.get('key'),
    () =>
      mount.sh(`for i in {1..40}; do for c in b c; do
        head -c 16K /dev/zero | tr '\\0' $c | dd of=key bs=4096 iflag=fullblock status=none; done; done`),
  );
  const distinct = new Set(seen).add('a'.repeat(16_384));
  expect([...distinct].sort()).toEqual(['a', 'b', 'c'].map((letter) => letter.repeat(16_384)));
});

test('200 appends from two mounts leave each line once', async () => {
  const consul = await useConsul();
  const mounts = await Promise.all([consul.mount(), consul.mount()]);
  await Promise.all(mounts.map((mount, m) => mount.sh(`for i in {0..99}; do echo ${m}-$i >> log; done`)));
  const lines = (await consul.get('log')).trim().split('\n');
  for (const m of [0, 1])
    expect(lines.filter((line) => line[0] === `${m}`)).toEqual(range(100).map((n) => `${m}-${n}`));
  expect(lines).toHaveLength(200);
});

test('100 increments from two mounts, retried on ESTALE, give 100', async () => {
  const consul = await useConsul({ count: '0' });
  const mounts = await Promise.all([consul.mount(), consul.mount()]);
  async function increment(mount) {
    const file = await openFile(mount.path('count'), 'r+');
    await file.write(String(Number(await file.readFile('utf8')) + 1), 0);
    const result = await outcome(file.close());
    if (result === 'ESTALE') return increment(mount);
    expect(result).toBeUndefined();
  }
  await Promise.all(
    mounts.map(async (mount) => {
      for (let n = 0; n < 50; n++) await increment(mount);
    }),
  );
  expect(await consul.get('count')).toBe('100');
});

// The table in docs/semantics.md. The key holds "abc" at open; then another client writes "theirs".
test.for([
  ['appended', 'retry', 'a', false, undefined, 'theirsX'],
  ['appended', 'fail', 'a', false, undefined, 'theirsX'],
  ['replaced', 'retry', 'w', false, undefined, 'X'],
  ['replaced', 'fail', 'w', false, 'ESTALE', 'theirs'],
  ['wrote a range', 'retry', 'r+', false, undefined, 'Xheirs'],
  ['wrote a range', 'fail', 'r+', false, 'ESTALE', 'theirs'],
  ['read, then wrote', 'retry', 'r+', true, 'ESTALE', 'theirs'],
  ['created', 'retry', 'wx', false, 'EEXIST', 'theirs'],
])('a handle that %s, with --on-conflict %s', async ([, mode, flags, reads, errno, value]) => {
  const consul = await useConsul(flags === 'wx' ? {} : { key: 'abc' });
  const mount = await consul.mount(['--on-conflict', mode]);
  const file = await openFile(mount.path('key'), flags);
  if (reads) await file.read(Buffer.alloc(3), 0, 3, 0);
  await consul.put('key', 'theirs');
  await file.write('X');
  expect(await outcome(file.close())).toBe(errno);
  expect(await consul.get('key')).toBe(value);
});

test('readFileSync never gets a cut or mixed value while the key changes length', async () => {
  const values = [10, 70_000, 300, 9000].map((size, n) => 'abcd'[n].repeat(size));
  const consul = await useConsul({ key: values[0] });
  const mount = await consul.mount();
  // It reads until it has met 40 changes.
  const reader = `
    const seen = new Set();
    for (let changes = 0, last; changes < 40; ) {
      const text = fs.readFileSync(process.argv[1]).toString();
      if (text !== last) changes++;
      seen.add([...new Set((last = text))].join('') + text.length);
    }
    console.log([...seen].join(' '));`;
  let turn = 0;
  let seen;
  await watching(
    () => consul.put('key', values[Math.floor(++turn * 1.7) % 4]),
    async () => (seen = await output(process.execPath, ['-e', reader, mount.path('key')])),
  );
  expect(['a10', 'b70000', 'c300', 'd9000']).toEqual(expect.arrayContaining(seen.trim().split(' ')));
});

test('a new empty file is listed while its creation is on its way to the store', async () => {
  const consul = await useConsul();
  const proxy = await proxyTo(consul.address);
  const mount = await consul.mount(['--cache-ttl', '0', '--debug'], { address: proxy.address });
  const file = await openFile(mount.path('key'), 'w');
  // The listing that Consul gave before the creation arrives after it.
  const isListing = ({ url }) => url.includes('?keys');
  const before = proxy.requests.length;
  proxy.beforeReply = (request) => isListing(request) && until(() => mount.stderr.includes('operation=release'));
  const listing = fs.readdir(mount.dir);
  await until(() => proxy.requests.slice(before).find(isListing)?.reply);
  await file.close();
  expect(await listing).toEqual(['key']);
});
