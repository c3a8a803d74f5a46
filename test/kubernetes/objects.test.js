import { randomBytes } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { callWithin } from '../../src/store/call.ts';
import { moveKeys } from '../../src/store/move.ts';
import { withPrefix } from '../../src/store/prefix.ts';
import { outcome } from '../support/fixtures.js';
import { encoded } from '../support/kubernetes/client.js';
import { useCluster } from '../support/kubernetes/fixtures.js';

const cluster = useCluster();
const call = () => callWithin(20_000);
const BYTES = Buffer.from([0xff, 0, 0xfe, 10]);
const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

/** `save` sets a key, or without a value removes it, whatever it holds. */
async function open(objects, options) {
  const [namespace, proxy] = [await cluster.namespace(objects), await cluster.proxy()];
  const whole = await cluster.store({ address: proxy.address, ...options });
  const store = withPrefix(whole, namespace.name);
  async function save(key, value) {
    const expected = (await store.get(key, call()))?.version;
    return value === undefined
      ? store.delete(key, expected, call())
      : store.put(key, { value: Buffer.from(value), expected }, call());
  }
  /** Runs `other` between the read and the write of the next change. */
  const interfere = (other) =>
    (proxy.fault = async ({ method }) => {
      if (method === 'GET') return;
      proxy.fault = () => undefined;
      await other();
    });
  return { namespace, proxy, whole, store, save, interfere };
}

test('a mount shows namespaces, kinds, objects and keys, and makes and removes the last two', async () => {
  const namespace = await cluster.namespace({ 'secrets/db': { password: 'one', bytes: BYTES } });
  const mount = await cluster.mount();
  const sh = (script) => mount.sh(`cd ${namespace.name}; ${script}`);
  expect(await mount.sh('ls')).toContain(namespace.name);
  expect(await sh('find . | sort')).toBe(
    '.\n./configmaps\n./secrets\n./secrets/db\n./secrets/db/bytes\n./secrets/db/password\n',
  );
  expect(await readFile(mount.path(`${namespace.name}/secrets/db/bytes`))).toEqual(BYTES);
  expect(await sh('getfattr --only-values -n user.kvfs.type secrets/db/password')).toBe('Opaque');

  await sh('cp -r secrets/db configmaps/copy; : > configmaps/copy/empty; rm secrets/db/*');
  expect(await namespace.object('configmaps/copy')).toMatchObject({
    data: { password: 'one', empty: '' },
    binaryData: encoded({ bytes: BYTES }),
  });
  expect(await namespace.fields('secrets/db')).toEqual({});
  await sh('rmdir secrets/db; rm -r configmaps/copy');
  expect([await namespace.names('secrets'), await namespace.names('configmaps')]).toEqual([[], []]);
});

test('a mount refuses with the right errno and the reason, keeps the old value, and leaves namespaces alone', async () => {
  const [namespace, proxy] = [await cluster.namespace({ 'secrets/db': { password: 'old' } }), await cluster.proxy()];
  await namespace.put('configmaps/frozen', { key: 'old' }, { immutable: true });
  const mount = await cluster.mount([], { address: proxy.address });
  const path = (rest) => mount.path(`${namespace.name}/${rest}`);
  await mount.sh(`mkdir -p ${path('secrets/Upper')} new-${namespace.name}/secrets/db`);
  for (const [file, size, errno, reason] of [
    [path('secrets/db/pass word'), 1, 'EINVAL', 'the name of a key'],
    [path('secrets/Upper/key'), 1, 'EINVAL', 'the name of an object'],
    [path('secrets/stray'), 1, 'EINVAL', 'a key in an object'],
    [path('secrets/db/large'), 2 ** 20, 'EFBIG', 'come to 1048579 bytes'],
    [path('secrets/db/password'), 2 ** 20 + 1, 'EFBIG', ''],
    [path('configmaps/frozen/key'), 1, 'EROFS', ''],
    [path('configmaps/frozen/new'), 1, 'EROFS', ''],
    [mount.path(`new-${namespace.name}/secrets/db/key`), 1, 'EIO', 'has no namespace'],
  ]) {
    expect([file, await outcome(writeFile(file, randomBytes(size)))]).toEqual([file, errno]);
    await expect.poll(() => mount.stderr).toContain(reason);
  }
  expect(await namespace.fields('secrets/db')).toEqual({ password: 'old' });

  expect((await mount.trySh(`rm -rf ${namespace.name}`)).code).toBe(1);
  expect(await namespace.fields('configmaps/frozen')).toEqual({ key: 'old' });
  const changes = proxy.requests.filter(({ method, url }) => method !== 'GET' && !url.endsWith('reviews'));
  expect(new Set(changes.map(({ url }) => url))).toEqual(new Set([`/api/v1/namespaces/${namespace.name}/secrets/db`]));
});

test.for(['secrets', 'configmaps'])('%s hold exactly 1 MiB of any bytes, and odd names', async (kind) => {
  const { store, save } = await open();
  const large = randomBytes(2 ** 20 - 4);
  for (const name of ['__proto__', '.env', 'A_b-c.9', 'x'.repeat(253)]) await save(`${kind}/app/${name}`, name[0]);
  await save(`${kind}/app/large`, large);
  expect((await store.get(`${kind}/app/large`, call())).value.equals(large)).toBe(true);
  expect(`${(await store.get(`${kind}/app/__proto__`, call())).value}`).toBe('_');
  await expect(save(`${kind}/app/more`, 'x')).rejects.toMatchObject({ code: 'too-large' });
});

test("a ConfigMap's key stays in binaryData, and goes there when it stops being text", async () => {
  const { namespace, save } = await open();
  await namespace.put('configmaps/app', { text: 'a', turns: 'a' }, { binaryData: encoded({ stays: 'a' }) });
  await save('configmaps/app/stays', 'b');
  await save('configmaps/app/turns', BYTES);
  const { data, binaryData } = await namespace.object('configmaps/app');
  expect([data, binaryData]).toEqual([{ text: 'a' }, encoded({ stays: 'b', turns: BYTES })]);
});

test('what kvfs does not know of an object goes back to the server', async () => {
  const { namespace, proxy, save } = await open({ 'secrets/db': { key: 'old' } });
  const object = await namespace.object('secrets/db');
  const json = { ...object, later: { a: [1] }, metadata: { ...object.metadata, later: true } };
  proxy.fault = ({ method }) => (method === 'GET' ? { status: 200, json } : undefined);
  await save('secrets/db/key', 'new');
  expect(JSON.parse(proxy.requests.at(-1).body)).toEqual({ ...json, data: encoded({ key: 'new' }) });
});

describe('between the read and the write', () => {
  test('a change to another key or a label is kept', async () => {
    const { namespace, save, interfere } = await open({ 'secrets/db': { mine: 'old', theirs: 'old' } });
    interfere(() => namespace.put('secrets/db', { mine: 'old', theirs: 'new' }, { metadata: { labels: { a: 'b' } } }));
    await save('secrets/db/mine', 'new');
    const data = encoded({ mine: 'new', theirs: 'new' });
    expect(await namespace.object('secrets/db')).toMatchObject({ data, metadata: { labels: { a: 'b' } } });
  });

  test.for([
    ['a save', '{"key": "mine"}'],
    ['a removal', undefined],
  ])('a change makes %s conflict', async ([, value]) => {
    const { namespace, save, interfere } = await open({ 'secrets/db': { key: 'old' } }, { format: 'json' });
    interfere(() => namespace.put('secrets/db', { key: 'theirs' }));
    await expect(save('secrets/db', value)).rejects.toMatchObject({ code: 'conflict' });
    expect(await namespace.fields('secrets/db')).toEqual({ key: 'theirs' });
  });

  test('a deletion is not undone', async () => {
    const { namespace, save, interfere } = await open({ 'secrets/db': { key: 'old' } });
    interfere(() => namespace.remove('secrets/db'));
    await expect(save('secrets/db/key', 'mine')).rejects.toMatchObject({ code: 'conflict' });
    expect(await namespace.names('secrets')).toEqual([]);
  });

  test.for(['{}', undefined])('another object with the same resourceVersion is left alone (%s)', async (value) => {
    const { namespace, proxy, save } = await open({ 'secrets/db': { key: 'old' } }, { format: 'json' });
    const object = await namespace.object('secrets/db');
    const json = { ...object, metadata: { ...object.metadata, uid: crypto.randomUUID() } };
    proxy.fault = ({ method }) => (method === 'GET' ? { status: 200, json } : undefined);
    await expect(save('secrets/db', value)).rejects.toMatchObject({ code: 'conflict' });
    expect(await namespace.object('secrets/db')).toEqual(object);
  });
});

test('a renamed object brings its type and metadata, and its owners within the namespace', async () => {
  const { namespace, whole } = await open({}, { format: 'json' });
  const other = await cluster.namespace();
  const ownerReferences = [{ apiVersion: 'v1', kind: 'Pod', name: 'owner', uid: crypto.randomUUID() }];
  const metadata = { labels: { a: 'b' }, annotations: { c: 'd', [LAST_APPLIED]: '{}' }, ownerReferences };
  await namespace.put('secrets/one', { 'tls.crt': BYTES, 'tls.key': '' }, { type: 'kubernetes.io/tls', metadata });
  const move = async (from, to) => moveKeys(whole, [{ from, to, source: await whole.get(from, call()) }], call());
  const kept = { type: 'kubernetes.io/tls', data: encoded({ 'tls.crt': BYTES }), metadata: { labels: { a: 'b' } } };

  await move(`${namespace.name}/secrets/one`, `${namespace.name}/secrets/two`);
  const near = await namespace.object('secrets/two');
  expect(near).toMatchObject(kept);
  expect([near.metadata.annotations, near.metadata.ownerReferences]).toEqual([{ c: 'd' }, ownerReferences]);
  await move(`${namespace.name}/secrets/two`, `${other.name}/secrets/three`);
  const far = await other.object('secrets/three');
  expect(far).toMatchObject(kept);
  expect([far.metadata.ownerReferences, await namespace.names('secrets')]).toEqual([undefined, []]);
});

test('an object with a finalizer is not marked for deletion', async () => {
  const { namespace, save } = await open({}, { format: 'json' });
  const before = await namespace.put('secrets/db', {}, { metadata: { finalizers: ['example.test/hold'] } });
  await expect(save('secrets/db')).rejects.toMatchObject({ code: 'locked', message: expect.stringContaining('hold') });
  expect(await namespace.object('secrets/db')).toEqual(before);
});

test("what a Secret's type forbids is refused with the key's name", async () => {
  const { namespace, save } = await open();
  await namespace.put('secrets/tls', { 'tls.crt': 'a', 'tls.key': 'b' }, { type: 'kubernetes.io/tls' });
  await namespace.put('secrets/pull', { '.dockerconfigjson': '{}' }, { type: 'kubernetes.io/dockerconfigjson' });
  await expect(save('secrets/tls/tls.key')).rejects.toThrow(/: data\[tls.key\] is required$/);
  await expect(save('secrets/pull/.dockerconfigjson', 'hunter2')).rejects.toThrow(
    /: data\[.dockerconfigjson\] is not valid$/,
  );
});

test.for([
  [400, 'admission webhook "policy.example.test" denied the request: hunter2', 'invalid-value', 'policy.example.test'],
  [403, 'secrets "db" is forbidden: exceeded quota: hunter2', 'rejected', 'ResourceQuota'],
  [403, 'hunter2', 'denied', '403'],
  [400, 'Secret in version "v1" cannot be handled as a Secret: hunter2', 'rejected', '400'],
  [422, 'Invalid value: "hunter2"', 'invalid-value', 'not valid'],
  [500, 'Internal error occurred: failed calling webhook "a.example.test": hunter2', 'rejected', 'a.example.test'],
  [500, 'Internal error occurred: unable to transform key "hunter2"', 'rejected', 'cannot decrypt'],
  [500, 'etcdserver: request is too large', 'too-large', 'larger'],
  [500, 'hunter2', 'uncertain', '500'],
])('the answer %i %j to a write is explained without its text', async ([code, message, kind, reason]) => {
  const { proxy, save } = await open();
  const details = { causes: [{ message, field: 'key = hunter2' }] };
  proxy.fault = ({ method }) =>
    method === 'GET' ? undefined : { status: code, json: { kind: 'Status', code, message, details } };
  const error = await save('secrets/db/key', 'hunter2').catch((thrown) => thrown);
  expect(error).toMatchObject({ code: kind, message: expect.stringContaining(reason) });
  expect(error.stack).not.toContain('hunter2');
});

test('a listing has all pages, and starts again when its history is dropped', async () => {
  const { namespace, proxy, store } = await open();
  const names = Array.from({ length: 101 }, (_, n) => `map-${n}`);
  await Promise.all(names.map((name) => namespace.put(`configmaps/${name}`, { name })));
  proxy.fault = async ({ url }) => {
    if (!url.includes('continue=')) return;
    proxy.fault = () => undefined;
    await namespace.put('configmaps/late', {});
    await cluster.compact();
  };
  const { names: listed } = await store.list('configmaps/', call());
  expect(listed.toSorted()).toEqual([...names, 'late'].map((name) => `${name}/`).sort());
  expect(proxy.requests.map(({ reply }) => reply.status)).toEqual([200, 410, 200, 200]);
});
