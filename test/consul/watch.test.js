import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { createConsulStore } from '../../src/index.ts';
import { stopAtEnd } from '../support/fixtures.js';
import { serve } from '../support/http.js';

/** Answers a watch with these indexes in turn, as no healthy Consul can be made to. Gives the indexes it blocks on. */
async function follow(indexes) {
  const blockedOn = [];
  const changes = [];
  const server = createServer((request, response) => {
    const index = indexes[blockedOn.push(new URL(request.url, 'http://x').searchParams.get('index')) - 1];
    if (index === 'error') response.writeHead(500).end();
    else if (index !== undefined) response.writeHead(200, { 'x-consul-index': index }).end('[]');
  });
  const store = createConsulStore({ address: [stopAtEnd(await serve(server)).address], env: {} });
  onTestFinished(store.watch('', ({ changed, error }) => changes.push(error ? 'error' : changed)));
  await expect.poll(() => blockedOn).toHaveLength(indexes.length + 1);
  return { blockedOn, changes };
}

test('an index that goes backwards is a change, and no base to block on', async () => {
  expect(await follow([10, 11, 4, 4])).toEqual({
    blockedOn: [null, '10', '11', null, '4'],
    changes: [true, true, true, false],
  });
});

test('a query that returns early with the old index, as at a restore, is followed by one that does not block', async () => {
  expect(await follow([10, 10, 4])).toEqual({ blockedOn: [null, '10', null, '4'], changes: [true, false, true] });
});

test('an index of 0 is never sent, since it would not block', async () => {
  expect((await follow([0])).blockedOn).toEqual([null, '1']);
});

test('after a failure everything counts as changed', async () => {
  expect(await follow([10, 'error', 10])).toEqual({
    blockedOn: [null, '10', null, '10'],
    changes: [true, 'error', true],
  });
});
