import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { ConflictError, DeniedError, TooLargeError } from '../../src/store/errors.ts';
import { lookUp } from '../../src/tree/tree.ts';
import { call, openStore } from '../support/consul-store.js';
import { ACLS, consulClient, startClientAgent, startConsul } from '../support/consul.js';
import { mount, proxyTo, tempDir } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { sh } from '../support/processes.js';

// Settings that the shared servers do not have.

const KiB = 1024;
const agents = {};

beforeAll(async () => {
  agents.server = await startConsul({
    acl: { ...ACLS.acl, enable_key_list_policy: true },
    limits: { kv_max_value_size: 128 * KiB, txn_max_req_len: 128 * KiB },
    disable_coordinates: true,
  });
  [agents.withoutAcls, agents.restricted] = await Promise.all([
    startClientAgent(agents.server),
    startClientAgent(agents.server, { http_config: { allow_write_http_from: ['192.0.2.0/24'] } }),
  ]);
});
afterAll(() => Promise.all(Object.values(agents).map((agent) => agent.stop())));

async function useServer(keys = {}) {
  const consul = consulClient(agents.server.address, `${randomUUID()}/`);
  await consul.putAll(keys);
  const through = ({ address }, token = 'root') => openStore({ address, prefix: consul.prefix }, { token });
  const args = ({ address }) => ['--address', address, '--prefix', consul.prefix];
  return { ...consul, through, args };
}

function cached(store) {
  const cache = new CachedStore(store, { ttl: 3_600_000, maxBytes: 1e6, staleIfError: 0, counters: createCounters() });
  onTestFinished(() => cache.stopWatching());
  return cache;
}

test('a read-only token is refused at open, behind a client agent with no acl block', async () => {
  const consul = await useServer({ key: 'old' });
  const env = { CONSUL_HTTP_TOKEN: (await consul.createToken({ '': 'list' })).secret };
  const mounted = await mount(consul.args(agents.withoutAcls), { env });
  expect(await mounted.trySh('echo x > key')).toMatchObject({ code: 1, stderr: expect.stringContaining('denied') });
  expect(await mounted.read('key')).toBe('old');
});

test('permission is asked for at every save unless the servers themselves enforce no ACLs', async () => {
  const consul = await useServer();
  const guarded = await proxyTo(agents.withoutAcls.address);
  const denied = consul.through(guarded, (await consul.createToken({ '': 'list' })).secret);
  const open = await proxyTo(inject('consul').open);
  const allowed = consul.through(open, '');
  const hasVerdict = ({ requests }) =>
    requests.some(({ headers, reply }) => /^kvfs/.test(headers['x-consul-token']) && reply);
  await expect.poll(() => denied.checkWrite('key', call()).catch(() => hasVerdict(guarded))).toBe(true);
  for (let n = 0; n < 3; n++) await expect(denied.checkWrite('key', call())).rejects.toThrow(/denies permission/);
  const requestsForOne = async () => {
    open.requests.length = 0;
    await allowed.checkWrite('key', call());
    return open.requests.length;
  };
  await expect.poll(requestsForOne).toBe(0);
});

test('asking for permission to write adds nothing to the Raft log', async () => {
  const consul = await useServer({ key: 'old' });
  const store = consul.through(agents.server, (await consul.createToken({ '': 'write' })).secret);
  const lastEntry = async () => Number((await consul.api('GET', 'agent/self')).Stats.raft.last_log_index);
  async function entriesAdded() {
    const before = await lastEntry();
    for (let n = 0; n < 10; n++) await store.checkWrite(n % 2 ? 'key' : 'missing', call());
    return (await lastEntry()) - before;
  }
  // The servers make a few entries of their own while the agents join.
  await expect.poll(entriesAdded, { timeout: 5000 }).toBe(0);
});

describe('where allow_write_http_from leaves us out', () => {
  test('a large value stays readable after a change nearby', async () => {
    const large = 'v'.repeat(40_000);
    const consul = await useServer({ large, small: 'one' });
    const cache = cached(consul.through(agents.restricted));
    const read = async (key) => (await cache.get(key, call())).value.toString();
    expect([await read('large'), await read('small')]).toEqual([large, 'one']);
    await consul.put('small', 'two');
    await expect.poll(() => read('small')).toBe('two');
    cache.doubt();
    expect(await read('large')).toBe(large);
  });

  test('a write is refused early, with the name of the setting', async () => {
    const store = (await useServer()).through(agents.restricted);
    await expect(store.checkWrite('key', call())).rejects.toMatchObject({
      code: 'denied',
      message: expect.stringContaining('allow_write_http_from'),
    });
  });
});

describe('with enable_key_list_policy', () => {
  const keys = { key: 'x', 'dir/key': 'y', 'large/key': 'z'.repeat(80_000) };

  test('a token that may only read finds keys and directories, and no others', async () => {
    const consul = await useServer(keys);
    const store = cached(consul.through(agents.server, (await consul.createToken({ '': 'read' })).secret));
    const kinds = ['key', 'dir', 'dir/key', 'large', 'missing', 'dir/missing'].map(
      async (key) => (await lookUp(store, { key, shadowed: false }, call()))?.kind,
    );
    expect(await Promise.all(kinds)).toEqual(['file', 'directory', 'file', 'directory', undefined, undefined]);
    await expect(store.list('dir/', call())).rejects.toThrow(DeniedError);
  });

  test('sync names the list policy, and works with it', async () => {
    const consul = await useServer(keys);
    const token = await consul.createToken({ '': 'read' });
    const dir = tempDir();
    const sync = () =>
      kvfs(['sync', '--once', dir, ...consul.args(agents.server)], { env: { CONSUL_HTTP_TOKEN: token.secret } });
    expect(await sync()).toMatchObject({ code: 1, stderr: expect.stringMatching(/enable_key_list_policy.*"list"/) });
    await token.change({ '': 'list' });
    expect((await sync()).code).toBe(0);
    expect(await sh('cat key dir/key', dir)).toBe('xy');
  });
});

describe('with both size limits at 128 KiB', () => {
  test('a value of 110 KB is saved with its flags, against its version', async () => {
    const consul = await useServer();
    const store = consul.through(agents.server);
    const write = { value: Buffer.alloc(110_000, 'v'), flags: '42', expected: undefined };
    const { version } = await store.put('key', write, call());
    expect(await consul.pair('key')).toMatchObject({ Flags: '42', ModifyIndex: Number(version) });
    expect(await consul.get('key')).toBe(write.value.toString());
    await expect(store.put('key', write, call())).rejects.toThrow(ConflictError);
    await expect(store.create('other', 'v'.repeat(128 * KiB + 1))).rejects.toThrow(TooLargeError);
  });

  test('a batch that no transaction holds is left to single reads', async () => {
    const known = new Map(Array.from({ length: 64 }, (_, n) => [`${n}`.repeat(3000), undefined]));
    expect((await (await useServer()).through(agents.server).getMany(known, call())).size).toBe(0);
  });
});

test('a restored snapshot shows through the cache', async () => {
  const consul = await useServer({ key: 'saved' });
  const file = join(tempDir(), 'snapshot');
  await consul.cli(['snapshot', 'save', file]);
  await consul.putAll({ key: 'later', added: 'later' });
  const cache = cached(consul.through(agents.server));
  const read = () => Promise.all(['key', 'added'].map(async (key) => (await cache.get(key, call()))?.value.toString()));
  await expect.poll(() => cache.status.watched).toBe(true);
  expect(await read()).toEqual(['later', 'later']);
  await consul.cli(['snapshot', 'restore', file]);
  await expect.poll(read).toEqual(['saved', undefined]);
});
