import { createServer } from 'node:http';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { frame, unframer } from '../../src/backends/etcd/grpc/frames.ts';
import { callWithin } from '../../src/store/call.ts';
import { UncertainError } from '../../src/store/errors.ts';
import { stopAtEnd } from '../support/fixtures.js';
import { startHttpProxy } from '../support/forward-proxy.js';
import { serve } from '../support/http.js';
import { runs } from '../support/property.js';
import { call, openStore, proxyFor, shareEtcd } from './support.js';

const useEtcd = shareEtcd();

test('messages come out whole, wherever the stream is cut', () => {
  const messages = fc.array(fc.uint8Array({ maxLength: 20 }).map((bytes) => Buffer.from(bytes)));
  const property = fc.property(messages, fc.integer({ min: 1, max: 40 }), (sent, size) => {
    const [stream, unframe, got] = [Buffer.concat(sent.map(frame)), unframer(25), []];
    for (let at = 0; at < stream.length; at += size) got.push(...unframe(stream.subarray(at, at + size)));
    expect(got).toEqual(sent);
  });
  fc.assert(property, runs(100));
});

test('a message that is too long is refused by its head', () => {
  expect(unframer(25)(frame(Buffer.alloc(21)).subarray(0, 5))).toBeUndefined();
});

test('a write goes to the next member only if the first has surely not taken it', async () => {
  const etcd = await useEtcd();
  const proxy = await proxyFor(etcd);
  const create = async (key, words) => {
    proxy.fault = () => ({ code: 14, words });
    return (await openStore(etcd, { address: [proxy.address, etcd.url] })).create(key, 'x');
  };
  await create('refused', 'etcdserver: no leader');
  await expect(create('open', 'etcdserver: request timed out')).rejects.toThrow(UncertainError);
  expect(await etcd.all()).toEqual({ refused: 'x' });
});

test('a connection that has fallen silent is replaced', async () => {
  const etcd = await useEtcd({ key: 'x' });
  const proxy = await proxyFor(etcd);
  const store = await openStore({ ...etcd, url: proxy.address });
  await store.read('key');
  proxy.silenced = ({ session }) => session === proxy.requests[0].session;
  // The second attempt of this call, or the next call, gets a new connection.
  await store.get('key', callWithin(300)).catch(() => {});
  expect(await store.read('key')).toBe('x');
});

test('a server that speaks only HTTP/1.1 is named as such', async () => {
  const { address } = stopAtEnd(await serve(createServer()));
  await expect((await openStore({ url: address })).read('key')).rejects.toThrow('it does not speak gRPC');
});

test('a connection without TLS goes through --proxy too', async () => {
  const etcd = await useEtcd({ key: 'x' });
  const proxy = stopAtEnd(await startHttpProxy());
  const store = await openStore(etcd, { proxy: proxy.url() });
  expect(await store.read('key')).toBe('x');
  expect(proxy.asked).toEqual([`CONNECT ${new URL(etcd.url).host}`]);
  proxy.stop();
  await expect(store.get('key', { ...call(), impatient: true })).rejects.toThrow('through the proxy');
});
