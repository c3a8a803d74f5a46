import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { callWithin } from '../../src/index.ts';
import { makeCertificates } from '../support/certificates.js';
import { tempDir } from '../support/fixtures.js';
import { useNomad } from '../support/nomad/fixtures.js';
import { listen } from '../support/processes.js';

const nomad = useNomad();

/** Passes each connection on to Nomad. */
function front(create) {
  const server = create((socket) =>
    pipeline(socket, connect(new URL(nomad.address).port, '127.0.0.1'), socket, () => {}),
  );
  onTestFinished(() => void server.close());
  return server;
}

async function readWith(tree, env) {
  const store = await tree.open({ env: { ...tree.env, ...env }, format: 'fields' });
  return store.get('db/a', { ...callWithin(20_000), impatient: true }).then(
    ({ value }) => value.toString(),
    ({ message }) => message,
  );
}

test("NOMAD_ADDR may be a socket, as the Task API's is", async () => {
  const [tree, path] = [await nomad.tree({ db: { a: 'found' } }), join(tempDir(), 'api.sock')];
  await once(front(createServer).listen(path), 'listening');
  expect(await readWith(tree, { NOMAD_ADDR: `unix://${path}` })).toBe('found');
});

test('each TLS variable takes effect', async () => {
  const [tree, { ca, server, client }] = [await nomad.tree({ db: { a: 'found' } }), await makeCertificates(tempDir())];
  const [caPem, cert, key] = [ca, server.cert, server.key].map((path) => readFileSync(path));
  const port = await listen(front((relay) => createTlsServer({ ca: caPem, cert, key, requestCert: true }, relay)));
  const identity = { NOMAD_CLIENT_CERT: client.cert, NOMAD_CLIENT_KEY: client.key };
  const read = (env) => readWith(tree, { NOMAD_ADDR: `https://127.0.0.1:${port}`, ...env });
  expect(await read({ ...identity, NOMAD_CACERT: ca })).toBe('found');
  expect(await read({ ...identity, NOMAD_CAPATH: join(ca, '..') })).toBe('found');
  expect(await read({ ...identity, NOMAD_SKIP_VERIFY: 'true' })).toBe('found');
  expect(await read({ ...identity, NOMAD_CACERT: ca, NOMAD_TLS_SERVER_NAME: 'other.test' })).toMatch(/certificate/);
  expect(await read(identity)).toMatch(/certificate/);
  expect(await read({ NOMAD_CACERT: ca })).toMatch(/^cannot reach/);
});
