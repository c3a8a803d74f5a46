import { expect, test } from 'vitest';
import { call, openStore } from '../support/consul-store.js';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { startLaterConsul } from '../support/later-consul.js';
import { sh } from '../support/processes.js';

const OTHERS = { 'default/default/a': 'wrong', 'default/default/b': 'wrong' };

test.for([
  ['--namespace', ['--namespace', 'team'], {}, 'default/team/'],
  ['--partition', ['--partition', 'east'], {}, 'east/default/'],
  ['the variables', [], { CONSUL_NAMESPACE: 'team', CONSUL_PARTITION: 'east' }, 'east/team/'],
  ["the token's own scope", [], { CONSUL_HTTP_TOKEN: 'of-team' }, 'east/team/'],
])('sync and edit stay where %s says', async ([, args, env, place]) => {
  const consul = await useConsul({ ...OTHERS, [`${place}a`]: 'one', [`${place}b`]: 'two' });
  const homes = { 'of-team': { Namespace: 'team', Partition: 'east' } };
  const { address } = stopAtEnd(await startLaterConsul(consul, { homes }));
  const run = (...command) =>
    kvfs([...command, '--address', address, ...args], { env: { ...env, EDITOR: 'sed -i s/one/new/' } });
  const dir = tempDir();
  expect(await run('edit', 'a')).toMatchObject({ code: 0 });
  expect(await run('sync', '--once', dir)).toMatchObject({ code: 0 });
  expect(await sh('cat a b', dir)).toBe('newtwo');
  expect(await consul.all()).toEqual({ ...OTHERS, [`${place}a`]: 'new', [`${place}b`]: 'two' });
});

test.for([
  [{ namespace: 'team' }, /Enterprise feature.*Remove --namespace/],
  [{ partition: 'east' }, /no admin partitions.*Remove --partition/],
])('a server that does not have %j neither reads nor writes the default instead', async ([scope, message]) => {
  const consul = await useConsul({ key: 'default' });
  await expect(openStore(consul, scope).create('new', 'x')).rejects.toThrow(message);
  await expect(openStore(consul, scope).get('key', call())).rejects.toThrow(message);
  expect(await consul.all()).toEqual({ key: 'default' });
});

test('the default partition needs no server that has partitions', async () => {
  const consul = await useConsul();
  await openStore(consul, { partition: 'default' }).create('key', 'x');
  expect(await consul.all()).toEqual({ key: 'x' });
});
