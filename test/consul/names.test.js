import { describe, expect, onTestFinished, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { TooLargeError } from '../../src/store/errors.ts';
import { call, openStore } from '../support/consul-store.js';
import { stopAtEnd, useConsul } from '../support/fixtures.js';
import { startLaterConsul } from '../support/later-consul.js';

describe.for([
  ['1.21.5', 'host:80'],
  ['1.22', ' padded '],
])('on Consul %s, the name %j that no URL may hold', ([version, name]) => {
  async function open(keys, prefix) {
    const consul = await useConsul();
    const put = (values) =>
      consul.putAll(Object.fromEntries(Object.entries(values).map(([key, text]) => [`default/default/${key}`, text])));
    await put(keys);
    const { address } = stopAtEnd(await startLaterConsul(consul, { version }));
    const counters = createCounters();
    return { consul, put, counters, store: openStore({ address, prefix }, { counters }) };
  }

  test('is reached by transaction, with no retry and no failure', async () => {
    const { consul, counters, store } = await open({ [name]: 'old', [`${name}/below`]: 'x' });
    expect([await store.read(name), await store.read(`${name}/missing`)]).toEqual(['old', undefined]);
    expect(await store.names(`${name}/`)).toEqual(['below']);
    expect(await store.scan(`${name}/`, 'values', call())).toBeUndefined();
    await store.put(name, { value: Buffer.from('new'), expected: (await store.get(name, call())).version }, call());
    expect(await consul.get(`default/default/${name}`)).toBe('new');
    await expect(store.create(`${name}/large`, 'x'.repeat(400_000))).rejects.toThrow(TooLargeError);
    expect(counters.requestFailures).toBe(0);
  });

  test('is watched as a prefix, and its listing has a version', async () => {
    const { put, store } = await open({ [`${name}/key`]: 'one' }, name);
    const events = [];
    onTestFinished(store.watch('', ({ changed, error }) => (changed || error) && events.push(error ?? 'changed')));
    await expect.poll(() => events).toEqual(['changed']);
    const { version: before } = await store.list('', call());
    await put({ [`${name}/key`]: 'two' });
    await expect.poll(() => events.slice(0, 2)).toEqual(['changed', 'changed']);
    expect((await store.list('', call())).version).not.toBe(before);
  });
});
