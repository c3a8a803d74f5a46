import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { parseAddress } from '../../src/backends/http/address.ts';
import { HttpClient } from '../../src/backends/http/client.ts';
import { callWithin } from '../../src/store/call.ts';
import { TimeoutError, TooLargeError, UnavailableError } from '../../src/store/errors.ts';
import { stopAtEnd } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { until } from '../support/processes.js';

/** Streams from a server that `answer` scripts. It gets the response, and the lines that have arrived so far. */
async function stream(answer, options = {}) {
  const lines = [];
  const { address } = stopAtEnd(await serve(createServer((request, response) => answer(response, lines))));
  const http = new HttpClient(
    {
      name: 'the server',
      addresses: [parseAddress({ value: address, source: 'test' }, { apiRoot: /^$/ })],
      tls: { systemCas: () => [] },
      hint: '',
      explain: () => ({ cause: 'unwell', refused: false }),
    },
    {},
  );
  onTestFinished(() => http.close());
  const onLine = (line) => (lines.push(`${line}`), options.afterLine?.());
  const reading = { signal: new AbortController().signal, silence: 60_000, longest: 8, onLine, ...options };
  const message = { method: 'GET', path: '/', headers: {} };
  return { lines, outcome: await http.stream(message, reading, callWithin(60_000)).catch((error) => error) };
}

test('lines arrive while the reply goes on, however they are cut up', async () => {
  const { lines, outcome } = await stream(async (response, seen) => {
    response.write(Buffer.from('one\n\n12345678\n\xc3', 'latin1'));
    await until(() => seen.length === 2);
    response.end(Buffer.from('\xa9\n', 'latin1'));
  });
  expect([lines, outcome.status]).toEqual([['one', '12345678', 'é'], 200]);
});

test.for([
  ['half a last line', (response) => response.end('one\ntw'), {}, UnavailableError],
  ['a cut', (response) => response.write('one\n', () => response.destroy()), {}, UnavailableError],
  ['silence', (response) => response.write('one\n'), { silence: 500 }, TimeoutError],
  ['a long line', (response) => response.write('one\n123456789'), {}, TooLargeError],
])('%s fails the stream', async ([, answer, options, Kind]) => {
  expect(await stream(answer, options)).toEqual({ lines: ['one'], outcome: expect.any(Kind) });
});

test('a refusal comes whole, and not as lines', async () => {
  const { lines, outcome } = await stream((response) => response.writeHead(403).end('you may not\n'));
  expect([lines, outcome.status, `${outcome.body}`]).toEqual([[], 403, 'you may not\n']);
});

test('the reader ends a stream by throwing or by its signal, and gets no further line', async () => {
  const [reason, stop] = [new Error('enough'), new AbortController()];
  const throwing = () => {
    throw reason;
  };
  for (const options of [{ afterLine: throwing }, { afterLine: () => stop.abort(reason), signal: stop.signal }])
    expect(await stream((response) => response.write('one\ntwo\n'), options)).toEqual({
      lines: ['one'],
      outcome: reason,
    });
});

test('the reader may end a stream at a line that came together with the end of the reply', async () => {
  const reason = new Error('enough');
  const afterLine = () => {
    throw reason;
  };
  expect(await stream((response) => response.end('one\n'), { afterLine })).toEqual({ lines: ['one'], outcome: reason });
});
