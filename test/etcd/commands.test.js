import { readdirSync } from 'node:fs';
import { beforeAll, afterAll, describe, expect, test } from 'vitest';
import { variablesFrom } from '../exec/support.js';
import { EDITORS } from '../support/editors.js';
import { etcdClient, startEtcd } from '../support/etcd.js';
import { mount, stopAtEnd, tempDir, tempFile } from '../support/fixtures.js';
import { kvfs, makeTempDir, mountAt, removeTempDir } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { sync } from '../support/sync.js';
import { argsFor, shareEtcd } from './support.js';

const useEtcd = shareEtcd();

describe('in a mount', () => {
  let etcd;
  let mounted;
  let lease;
  beforeAll(async () => {
    etcd = await useEtcd();
    lease = (await etcd.api('lease/grant', { TTL: 3600 })).ID;
    const keys = [...EDITORS.map((_, n) => `${n}/config`), 'moved/key', 'full/key'];
    for (const key of keys) await etcd.put(key, 'an old line\n', lease);
    mounted = await mountAt(makeTempDir(), argsFor(etcd));
  });
  afterAll(async () => {
    await mounted?.stop('SIGKILL');
    if (mounted) await removeTempDir(mounted.dir);
  });

  test.for(EDITORS.map((editor, n) => [...editor, n]))('%s saves once, and keeps the lease', async ([, edit, n]) => {
    expect(await edit(mounted.path(n), 'config')).toMatchObject({ code: 0 });
    // etcd counts a key's writes, and starts again if it is deleted.
    expect(await etcd.pair(`${n}/config`)).toMatchObject({ value: btoa('an new line\n'), lease, version: '2' });
  });

  test('a move keeps the lease, of a key and of a directory, and a copy has none', async () => {
    await mounted.sh('mv moved/key moved/renamed; mv moved there; cp there/renamed there/copy');
    expect([(await etcd.pair('there/renamed')).lease, (await etcd.pair('there/copy')).lease]).toEqual([
      lease,
      undefined,
    ]);
    const shown = await mounted.sh('getfattr --only-values -n user.kvfs.lease there/renamed');
    expect(await etcd.cli('lease', 'list')).toContain(`\n${shown}\n`);
  });

  test('a value that is too large is refused, and the old one stays', async () => {
    expect((await mounted.trySh('head -c 1600K /dev/zero > full/key')).stderr).toContain('File too large');
    expect(await etcd.cli('get', '--print-value-only', `${etcd.prefix}full/key`)).toBe('an old line\n\n');
    await until(() => mounted.stderr.includes('--max-value-size'));
  });
});

test('--prefix is literal, is / by default, and shows all if it is empty', async () => {
  const etcd = etcdClient((await useEtcd()).url);
  await etcd.putAll({ '/app/key': 'slash', 'app/key': 'bare' });
  const read = async (args) => {
    const dir = tempDir();
    const env = { ETCDCTL_ENDPOINTS: etcd.url };
    return (await sync(['--backend', 'etcd', '--once', ...args], dir, env)).read;
  };
  const [slash, bare, usual, all] = await Promise.all(
    [['--prefix', '/app'], ['--prefix', 'app'], [], ['--prefix', '']].map(read),
  );
  expect([slash('key'), bare('key'), usual('app/key')]).toEqual(['slash', 'bare', 'slash']);
  expect([all('app/key'), all('%kvfs-name/app/key')]).toEqual(['bare', 'slash']);
});

test('edit and --env take a whole key, and edit makes no twin by a slip of the slash', async () => {
  const etcd = etcdClient((await useEtcd()).url);
  const keys = { '/both/key': 'slash\n', 'both/key': 'bare\n', '/only/key': 'old\n', top: 'old\n' };
  await etcd.putAll(keys);
  const editor = tempFile('#!/bin/sh\necho more >> "$1"\n', 0o755);
  const env = { ETCDCTL_ENDPOINTS: etcd.url, EDITOR: editor, XDG_RUNTIME_DIR: tempDir('/dev/shm') };
  const edit = (...args) => kvfs(['edit', '--backend', 'etcd', ...args], { env });
  const picked = await variablesFrom(['--backend', 'etcd', '--env', 'A=/both/key', '--env', 'B=both/key'], env);
  expect([picked.variables.A.trim(), picked.variables.B.trim()]).toEqual(['slash', 'bare']);

  const [, ...slips] = await Promise.all([
    edit('both/key'),
    edit('only/new'),
    edit('/top'),
    edit('--prefix', '/only', '/only/key'),
  ]);
  expect(slips.map(({ stderr }) => /Did you mean "(.*)"\?/.exec(stderr)?.[1])).toEqual(['/only/new', 'top', 'key']);
  expect(await Promise.all(['/both/key', 'both/key', 'only/new', '/top', '/only/only/key'].map(etcd.get))).toEqual([
    'slash\n',
    'bare\nmore\n',
    undefined,
    undefined,
    undefined,
  ]);
});

test('the empty key, which is the one name that etcd forbids, is refused with the reason', async () => {
  const mounted = await mount(argsFor({ ...stopAtEnd(await startEtcd()), prefix: '' }));
  expect((await mounted.trySh('echo x > %kvfs-name')).stderr).toContain('Invalid argument');
  await until(() => mounted.stderr.includes('etcd has no empty key'));
});

test('a mount and sync follow changes, also beside a key that is not UTF-8', async () => {
  const etcd = await useEtcd({ a: '1', 'dir/b': '1' });
  const [mounted, synced] = await Promise.all([mount([...argsFor(etcd), '--cache-ttl', '1h']), sync(argsFor(etcd))]);
  expect([await mounted.read('a'), synced.read('a')]).toEqual(['1', '1']);
  await etcd.putAll({ a: '2', 'dir/b': undefined });
  await until(() => synced.read('a') === '2');
  expect(readdirSync(`${synced.dir}/..data`)).toEqual(['a']);
  await expect.poll(() => mounted.read('a')).toBe('2');

  await etcd.put(Buffer.from('bad\xff', 'latin1'), 'x');
  await etcd.put('a', '3');
  await until(() => synced.read('a') === '3' && synced.stderr.includes('not UTF-8'));
  await expect.poll(async () => (await mounted.trySh('cat *')).stdout).toBe('3');
});

test('edit keeps the lease, exec gives variables, and doctor passes', async () => {
  const etcd = await useEtcd({ 'db/host': 'db.test' });
  const { ID: lease } = await etcd.api('lease/grant', { TTL: 3600 });
  await etcd.put('leased', 'old', lease);
  const env = { ETCDCTL_ENDPOINTS: etcd.url, ETCDCTL_USER: 'app:hunter2' };
  const [edited, executed, examined] = await Promise.all([
    kvfs(['edit', '--backend', 'etcd', `${etcd.prefix}leased`], {
      env: { ...env, EDITOR: 'sed -i s/old/new/', XDG_RUNTIME_DIR: tempDir('/dev/shm') },
    }),
    variablesFrom(argsFor(etcd), env),
    kvfs(['doctor', '--backend', 'etcd'], { env }),
  ]);
  expect([edited.code, await etcd.pair('leased')]).toMatchObject([0, { value: btoa('new'), lease }]);
  expect(executed.variables).toMatchObject({ DB_HOST: 'db.test' });
  expect(examined).toMatchObject({ code: 0, stdout: expect.stringContaining(`etcd at ${etcd.url} answers`) });
  expect(JSON.stringify([edited, executed, examined])).not.toContain('hunter2');
});
