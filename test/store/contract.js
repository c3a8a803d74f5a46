import { expect, test } from 'vitest';
import { callWithin } from '../../src/store/call.ts';
import { ConflictError } from '../../src/store/errors.ts';
import { withPrefix } from '../../src/store/prefix.ts';
import { hasChildren } from '../../src/store/store.ts';
import { update } from '../../src/store/update.ts';

const call = () => callWithin(20_000);
const URL_NAMES = ['50%off', 'a#b', 'q?x', 'q', 'a b', 'a+b', 'a%20b', `"'`, 'a&b=c', 'é漢🙂', '$(x)', '__proto__'];

/**
 * What every store must do. `open` gives an empty one, and `bytesOf` a value that the store gives back unchanged.
 * `abilities` names its optional methods. `atomic: false` is for a store that can only compare before it writes.
 * `flags` gives flags that the store takes. `names` are the oddest that it allows, if it has rules for them.
 * `isFlat`: every key is `DIRECTORY/NAME`. `keepsEmpty`: a directory stays after its last key.
 */
export function storeContract(open, options = {}) {
  const { bytesOf = Buffer.from, abilities = [], atomic = true, flags = () => '42', names = URL_NAMES } = options;
  const { isFlat = false, keepsEmpty = false } = options;
  const create = (store, key, text) => store.put(key, { value: bytesOf(text), expected: undefined }, call());
  const namesIn = async (store, dir) => (await store.list(dir, call())).names.toSorted();
  const ability = (name) => (abilities.includes(name) ? test : () => {});

  test('a missing key is undefined, and a missing directory is empty', async () => {
    const store = await open();
    await create(store, 'dir/other', 'x');
    expect(await store.get('dir/key', call())).toBeUndefined();
    expect(await namesIn(store, 'nowhere/')).toEqual([]);
    expect(await hasChildren(store, 'nowhere/', call())).toBe(false);
  });

  test('a write gives the entry that a read gives, and another value has another version', async () => {
    const store = await open();
    const first = await create(store, 'dir/key', 'one');
    expect(await store.get('dir/key', call())).toMatchObject({ value: bytesOf('one'), version: first.version });
    const second = await store.put('dir/key', { value: bytesOf('two'), expected: first.version }, call());
    expect(second.version).not.toBe(first.version);
    expect(await store.get('dir/key', call())).toMatchObject({ value: bytesOf('two'), version: second.version });
  });

  test('a write or deletion against another version conflicts and changes nothing', async () => {
    const store = await open();
    const old = await create(store, 'dir/key', 'one');
    await store.put('dir/key', { value: bytesOf('two'), expected: old.version }, call());
    await expect(create(store, 'dir/key', 'x')).rejects.toThrow(ConflictError);
    const stale = { value: bytesOf('x'), expected: old.version };
    await expect(store.put('dir/key', stale, call())).rejects.toThrow(ConflictError);
    await expect(store.delete('dir/key', old.version, call())).rejects.toThrow(ConflictError);
    expect((await store.get('dir/key', call())).value).toEqual(bytesOf('two'));
  });

  test('a deleted key is gone, cannot be updated, and can be created again', async () => {
    const store = await open();
    const { version } = await create(store, 'dir/key', 'one');
    await store.delete('dir/key', version, call());
    await store.delete('dir/key', version, call());
    expect(await store.get('dir/key', call())).toBeUndefined();
    expect(await namesIn(store, '')).toEqual(keepsEmpty ? ['dir/'] : []);
    const stale = { value: bytesOf('x'), expected: version };
    await expect(store.put('dir/key', stale, call())).rejects.toThrow(ConflictError);
    await create(store, 'dir/key', 'again');
    expect((await store.get('dir/key', call())).value).toEqual(bytesOf('again'));
  });

  test('a listing has one level', async () => {
    const store = await open();
    for (const key of ['a/x', 'apple/x', ...(isFlat ? [] : ['a/b/y', 'a/b/c/z'])]) await create(store, key, key);
    expect(await namesIn(store, '')).toEqual(['a/', 'apple/']);
    expect(await namesIn(store, 'a/')).toEqual(isFlat ? ['x'] : ['b/', 'x']);
    expect(await hasChildren(store, isFlat ? 'a/' : 'a/b/', call())).toBe(true);
    expect(await hasChildren(store, 'app/', call())).toBe(false);
  });

  test('names are text, whatever they mean in a URL', async () => {
    const store = await open();
    for (const name of names) await create(store, `${name}/${name}`, name);
    expect(await namesIn(store, '')).toEqual(names.map((name) => `${name}/`).sort());
    for (const name of names) {
      expect(await namesIn(store, `${name}/`)).toEqual([name]);
      expect((await store.get(`${name}/${name}`, call())).value).toEqual(bytesOf(name));
    }
  });

  test('an update below a prefix stays below it', async () => {
    const store = await open();
    const dir = isFlat ? '' : 'dir/';
    await update(withPrefix(store, 'app'), `${dir}key`, { modify: () => bytesOf('x') }, call());
    expect([await namesIn(store, ''), await namesIn(store, `app/${dir}`)]).toEqual([['app/'], ['key']]);
  });

  if (atomic) {
    test('concurrent updates lose nothing', async () => {
      const store = await open();
      const values = Array.from({ length: 9 }, (_, count) => bytesOf(`count ${count}`));
      const base = await create(store, 'dir/key', 'count 0');
      const modify = (current) => values[values.findIndex((value) => value.equals(current.value)) + 1];
      await Promise.all(values.slice(1).map(() => update(store, 'dir/key', { base, modify }, call())));
      expect((await store.get('dir/key', call())).value).toEqual(values.at(-1));
    });
  }

  ability('transact')('a transaction applies all steps or none', async () => {
    const store = await open();
    const [a, b] = [await create(store, 'a', 'a'), await create(store, 'b', 'b')];
    const move = (expected) => [
      { key: 'c', value: a.value, expected: undefined, flags: flags() },
      { key: 'a', expected },
    ];
    await expect(store.transact(move(b.version), call())).rejects.toThrow(ConflictError);
    expect(await namesIn(store, '')).toEqual(['a', 'b']);
    const [written] = await store.transact(move(a.version), call());
    expect(await namesIn(store, '')).toEqual(['b', 'c']);
    expect(await store.get('c', call())).toMatchObject({ value: a.value, version: written.version, flags: flags() });
  });

  ability('watch')('a watch reports a change at any depth', async ({ onTestFinished }) => {
    const store = await open();
    const key = isFlat ? 'a/b' : 'a/b/c';
    const { version } = await create(store, key, 'x');
    let changes = 0;
    onTestFinished(store.watch('', ({ changed }) => changed && changes++));
    await expect.poll(() => changes).toBe(1);
    await store.delete(key, version, call());
    await expect.poll(() => changes).toBeGreaterThan(1);
  });

  ability('getMany')('getMany gives current entries, and leaves out missing keys', async () => {
    const store = await open();
    const known = new Map([['missing', undefined]]);
    for (const key of ['same', 'changed', 'deleted']) known.set(key, await create(store, key, key));
    await create(store, 'unread', 'unread');
    await store.put('changed', { value: bytesOf('new'), expected: known.get('changed').version }, call());
    await store.delete('deleted', known.get('deleted').version, call());
    const found = await store.getMany(known.set('unread', undefined), call());
    expect(Object.fromEntries([...found].map(([key, { value }]) => [key, value]))).toEqual({
      same: bytesOf('same'),
      changed: bytesOf('new'),
      unread: bytesOf('unread'),
    });
  });

  ability('scan')('a scan gives a whole subtree', async () => {
    const store = await open();
    for (const key of ['a/x', 'a/b/y', 'apple']) await create(store, key, key);
    expect([...(await store.scan('a/', 'names', call())).keys()].sort()).toEqual(['a/b/y', 'a/x']);
    expect((await store.scan('a/', 'values', call())).get('a/b/y').value).toEqual(bytesOf('a/b/y'));
  });
}
