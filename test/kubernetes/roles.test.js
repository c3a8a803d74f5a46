import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { callWithin } from '../../src/store/call.ts';
import { outcome, tempDir } from '../support/fixtures.js';
import { useCluster } from '../support/kubernetes/fixtures.js';
import { ROOT, until } from '../support/processes.js';
import { sync } from '../support/sync.js';

const cluster = useCluster();
const call = () => callWithin(20_000);
const PAGE = readFileSync(join(ROOT, 'docs/kubernetes-secrets.md'), 'utf8');
const ROLES = [...PAGE.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => parse(text));
const rulesOf = (name) => ROLES.find(({ metadata }) => metadata.name === name).rules;
const OBJECTS = { 'secrets/db': { password: 'old' }, 'secrets/other': { key: 'x' }, 'configmaps/app': { port: '80' } };
const APP = { user: 'app' };

test("the page's role for a namespace allows all in it, and nothing beside it", async () => {
  const [namespace, other] = [await cluster.namespace(OBJECTS), await cluster.namespace(OBJECTS)];
  await namespace.grant(rulesOf('edit-all'));
  const mount = await cluster.mount(['--namespace', namespace.name], APP);
  await until(async () => (await mount.status()).cache.watched);
  const script = 'ls; cd *; sed -i s/old/new/ secrets/db/password; cp -r secrets/db secrets/copy; rm -r secrets/other';
  expect(await mount.sh(script)).toBe(`${namespace.name}\n`);
  expect([await namespace.names('secrets'), await namespace.fields('secrets/copy')]).toEqual([
    ['copy', 'db'],
    { password: 'new' },
  ]);
  expect(await outcome(mount.read(`${other.name}/secrets/db/password`))).toBe('ENOENT');

  const store = await cluster.store(APP);
  await expect(store.list('', call())).rejects.toThrow('give --namespace or --prefix');
  await expect(store.get(`${other.name}/secrets/db/password`, call())).rejects.toThrow(
    '"app" may not get the Secret "db"',
  );
  await expect(store.check(`${other.name}/`, call())).rejects.toMatchObject({ code: 'denied' });
});

test("the page's role for one name lists, watches and edits that name alone", async () => {
  const namespace = await cluster.namespace(OBJECTS);
  await namespace.grant(rulesOf('edit-db'));
  const [mount, syncer] = await Promise.all([
    namespace.mount(['--cache-ttl', '1h'], APP),
    sync([...cluster.args(APP), '--prefix', `${namespace.name}/secrets/db`]),
  ]);
  await until(async () => (await mount.status()).cache.watched);
  expect(await mount.sh('ls secrets; sed -i s/old/new/ secrets/db/password; cat secrets/db/password')).toBe('db\nnew');
  await expect.poll(() => syncer.read('password')).toBe('new');
  await namespace.put('secrets/db', { password: 'theirs' });
  await expect.poll(() => mount.read('secrets/db/password')).toBe('theirs');
  expect(await outcome(mount.read('secrets/other/key'))).toBe('EACCES');
  expect((await mount.trySh('ls configmaps')).stderr).toContain('Permission denied');
  expect(syncer.stderr).not.toContain('warn');
});

test('a role that may only get is polled, and refuses a write when the file is opened', async () => {
  const namespace = await cluster.namespace(OBJECTS);
  const revoke = await namespace.grant([{ resources: ['secrets'], resourceNames: ['db'], verbs: ['get'] }]);
  const syncer = await sync([...cluster.args(APP), '--prefix', `${namespace.name}/secrets`, '--cache-ttl', '250ms']);
  await namespace.put('secrets/db', { password: 'new' });
  await expect.poll(() => syncer.read('db/password')).toBe('new');
  const store = await cluster.store(APP);
  await expect(store.checkWrite(`${namespace.name}/secrets/db/password`, call())).rejects.toThrow('may not update');
  await revoke();
  await until(() => syncer.stderr.includes('may not'));
  expect(syncer.read('db/password')).toBe('new');
});

test('a watch does not vouch for a kind that may be read and not listed', async () => {
  const namespace = await cluster.namespace();
  await namespace.grant([
    { resources: ['configmaps'], verbs: ['list', 'watch'] },
    { resources: ['secrets'], verbs: ['get'] },
  ]);
  const events = [];
  onTestFinished((await cluster.store(APP)).watch(`${namespace.name}/`, (event) => events.push(event)));
  expect(await until(() => events[0])).toMatchObject({ error: { code: 'denied' } });
});

test("the page's role for the cluster syncs every namespace", async () => {
  const namespace = await cluster.namespace(OBJECTS);
  onTestFinished(await cluster.grant('wide', undefined, rulesOf('read-everything')));
  const dir = tempDir();
  const result = await cluster.kvfs(['sync', '--once', dir, '--include', `/${namespace.name}`], { user: 'wide' });
  expect(result).toMatchObject({ code: 0, stderr: expect.not.stringContaining('warn') });
  expect(readFileSync(join(dir, namespace.name, 'configmaps/app/port'), 'utf8')).toBe('80');
});
