import { expect, test } from 'vitest';
import { useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { sync } from '../support/sync.js';

async function syncWithToken(keys) {
  const consul = await useConsul(keys, { acls: true });
  const token = await consul.createToken({ '': 'read' });
  const start = (more = [], dir) => sync([...consul.args(), ...more], dir, { CONSUL_HTTP_TOKEN: token.secret });
  return { consul, token, start, syncer: await start() };
}

test('keys that become denied keep their files, with a warning, while deleted ones go', async () => {
  const keys = { open: '1', gone: 'x', one: 'y', 'closed/key': 'z' };
  const { consul, token, start, syncer } = await syncWithToken(keys);
  await token.change({ '': 'read', '=one': 'deny', 'closed/': 'deny' });
  await consul.remove('gone');
  await consul.putAll({ open: '2', one: 'hidden' });
  const files = () => Object.keys(keys).map(syncer.read);
  await expect.poll(files).toEqual(['2', undefined, 'y', 'z']);
  expect(syncer.stderr.match(/warn .*last good copy key=\S+/g).sort()).toEqual([
    expect.stringContaining('key=closed/key'),
    expect.stringContaining('key=one'),
  ]);
  const { failingKeys } = JSON.parse((await kvfs(['status', '--json', syncer.dir])).stdout);
  expect(failingKeys.sort()).toEqual(['closed/key', 'one']);

  await token.change({ '': 'read', 'closed/': 'deny' });
  await consul.put('open', '3');
  await expect.poll(files).toEqual(['3', undefined, 'hidden', 'z']);

  await syncer.stop();
  const again = await start(['--once'], syncer.dir);
  expect(await again.ended).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('left out a key key=closed/key'),
  });
  expect(files()).toEqual(['3', undefined, 'hidden', undefined]);
});

test.for([
  ['the prefix', { '': 'deny' }],
  ['each key', { '': 'read', '=a': 'deny', 'dir/': 'deny' }],
])('with %s denied, neither a running sync nor a new one publishes an empty tree', async ([, rules]) => {
  const { consul, token, start, syncer } = await syncWithToken({ a: 'one', 'dir/b': 'two' });
  await token.change(rules);
  await consul.put('a', 'hidden');
  await expect.poll(() => syncer.stderr).toMatch(/warn .*denies permission/);
  await syncer.stop();
  expect(['a', 'dir/b'].map(syncer.read)).toEqual(['one', 'two']);

  const again = await start(['--once'], syncer.dir);
  expect(await again.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('denies permission') });
  expect(['a', 'dir/b'].map(syncer.read)).toEqual(['one', 'two']);
});
