import { createServer } from 'node:http';
import { expect, test, vi } from 'vitest';
import { RejectedError, UncertainError } from '../../src/store/errors.ts';
import { call, openStore } from '../support/consul-store.js';
import { proxyTo, stopAtEnd, useConsul } from '../support/fixtures.js';
import { serve } from '../support/http.js';

async function storeThatHears(status, body) {
  const server = createServer((request, response) =>
    request.resume().on('end', () => response.writeHead(status, { 'x-consul-index': '1' }).end(body)),
  );
  return openStore(stopAtEnd(await serve(server)));
}

test.for([
  ['no result', 200, '{"Results":[],"Errors":null}', 'x'],
  ['something else', 200, '{"ok":true}', 'x'],
  ['neither true nor false', 200, 'null', 'x'.repeat(400_000)],
])('a write that is answered with %s may or may not have landed', async ([, status, body, text]) => {
  await expect((await storeThatHears(status, body)).create('key', text)).rejects.toThrow(UncertainError);
});

test('a 409 that names no error is no deletion', async () => {
  const store = await storeThatHears(409, '{"Results":null,"Errors":null}');
  await expect(store.delete('key', '1', call())).rejects.toThrow(UncertainError);
});

test("another key's value is not taken for the one that was asked for", async () => {
  const store = await storeThatHears(200, '[{"Key":"other","Value":"eA==","Flags":0,"ModifyIndex":1}]');
  await expect(store.read('key')).rejects.toThrow(RejectedError);
});

test('with --consistency stale, a follower that may lack our write is not believed', async ({ onTestFinished }) => {
  const consul = await useConsul({ other: 'x' });
  const proxy = await proxyTo(consul.address);
  const store = openStore({ ...consul, address: proxy.address }, { consistency: 'stale' });
  async function modesOfRead() {
    const before = proxy.requests.length;
    await store.read('other');
    return proxy.requests.slice(before).map(({ url }) => (url.includes('stale') ? 'follower' : 'leader'));
  }
  expect(await modesOfRead()).toEqual(['follower']);
  await store.create('key', 'x');
  expect(await modesOfRead()).toEqual(['leader']);

  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
  onTestFinished(() => clock.mockRestore());
  expect(await modesOfRead()).toEqual(['follower']);
  // The header holds the milliseconds since the follower heard from the leader (agent/http.go).
  proxy.beforeReply = ({ url, reply }) => url.includes('stale') && (reply.headers['x-consul-lastcontact'] = '3600000');
  expect(await modesOfRead()).toEqual(['follower', 'leader']);
});
