// A fault of one request is final, quick, and no outage.
import { expect, inject, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { DeniedError, InvalidKeyError, RejectedError, TooLargeError, UnavailableError } from '../../src/index.ts';
import { startCluster } from '../support/vault/cluster.js';
import { call, openStore, useVault } from '../support/vault/fixtures.js';
import { refusal, startFront } from '../support/vault/front.js';
import { PROGRAM } from '../support/vault/server.js';

const vault = useVault({ maxValueSize: 100_000 });
const failureOf = (promise) => promise.then(() => undefined).catch((error) => error);

async function prepare(secrets, version, options) {
  const kv = await vault.engine(secrets, version);
  const counters = createCounters();
  return { kv, counters, store: await kv.open({ counters, ...options }) };
}

test.for([1, 2])('a secret that is too large for the storage is refused at once, in version %i', async (version) => {
  const { kv, store, counters } = await prepare({ db: { n: 1 } }, version);
  const error = await failureOf(store.save('db', { blob: 'x'.repeat(200_000) }));
  expect([error, error.message]).toEqual([
    expect.any(TooLargeError),
    expect.stringMatching(/db" is too large.*put failed/),
  ]);
  expect([await kv.get('db'), counters.requestFailures]).toEqual([{ n: 1 }, 0]);
});

test.skipIf(!PROGRAM?.endsWith('vault'))('so is one that a real standby forwards to a storage in Consul', async () => {
  const { standby, token } = await startCluster(inject('consul').open);
  const store = await openStore(standby, { token });
  await store.save('kv/db', { n: 1 });
  await expect(store.save('kv/db', { blob: 'x'.repeat(600_000) })).rejects.toThrow(TooLargeError);
  expect(await store.read('kv/db')).toEqual({ n: 1 });
});

test('version 1 has no name with two dots: it is missing, and cannot be opened for writing', async () => {
  const { store, counters } = await prepare({ '.env': { n: 1 } }, 1);
  expect([await store.read('..env.swp'), await store.hasChildren('..env.swp/', call())]).toEqual([null, false]);
  for (const attempt of [store.save('a..b', { n: 1 }), store.checkWrite('a..b', call())].map(failureOf)) {
    const error = await attempt;
    expect([error, error.message]).toEqual([
      expect.any(InvalidKeyError),
      expect.stringMatching(/a\.\.b.*relative paths/),
    ]);
  }
  expect(counters.requestFailures).toBe(0);
});

test.for(['json', 'fields'])(
  'a secret that Vault cannot decode fails alone, without its value, as %s',
  async (format) => {
    const { kv, store, counters } = await prepare({ 'dir/good': { n: 1 } }, 2, { format });
    await vault.api('POST', `${kv.name}/data/dir/bad`, '{"data":{"commit":12e3456}}');
    const [bad, good] = format === 'json' ? ['bad', 'good'] : ['bad/commit', 'good/n'];
    expect([await store.names(), await store.names('dir/')]).toEqual([
      ['dir/'],
      [bad, good].map((key) => key.replace(/\/.*/, '/')),
    ]);
    const error = await failureOf(store.read(`dir/${bad}`));
    expect([error, error.message]).toEqual([
      expect.any(RejectedError),
      expect.stringMatching(/cannot decode .*dir\/bad/),
    ]);
    expect(error.message).not.toContain('3456');
    const many = await store.getMany?.(new Map([bad, good].map((key) => [`dir/${key}`, undefined])), call());
    expect([[...(many?.keys() ?? [])], counters.requestFailures]).toEqual([format === 'json' ? ['dir/good'] : [], 0]);
  },
);

test("Vault's reason for refusing a write is passed on, without what it echoes of the secret", async () => {
  const kv = await vault.engine();
  const front = await startFront(vault.address, ({ method, body }, forward) =>
    method === 'POST' ? refusal(400, `not on Fridays: pin=12 unter ${body} ${btoa(body)}`) : forward(),
  );
  const { message } = await failureOf(
    (await kv.open({ address: front.address })).save('db', { pin: 12, p: 'hunter2' }),
  );
  expect(message).toMatch(/data\/db" \("not on Fridays: [^a-z1-9]*"\)/);
});

test('any other 500 from a KV engine is still an outage', async () => {
  const kv = await vault.engine();
  const front = await startFront(vault.address, ({ path }, forward) =>
    path.startsWith('sys/') ? forward() : refusal(500, '1 error occurred:\n\t* No cluster leader\n\n'),
  );
  await expect((await kv.open({ address: front.address })).get('db', call(300))).rejects.toThrow(UnavailableError);
});

test('a token that may create but not read gets EACCES, and no directory', async () => {
  const kv = await vault.engine();
  const mount = await kv.mount([], { token: await vault.createToken({ [`${kv.name}/data/*`]: 'create' }) });
  expect((await mount.trySh(`echo '{"n":1}' > new`)).stderr).toContain('new: Permission denied');
  expect(await kv.get('new')).toBeUndefined();
});

test('a check for a write is certain only where the token may ask for its capabilities', async () => {
  const kv = await vault.engine();
  const open = async (options) =>
    kv.open({ token: await vault.createToken({ [`${kv.name}/data/*`]: 'create' }, options) });
  const [asking, blind] = [await open(), await open({ no_default_policy: true })];
  await Promise.all([asking.checkWrite('new', { ...call(), certain: true }), blind.checkWrite('new', call())]);
  await expect(blind.checkWrite('new', { ...call(), certain: true })).rejects.toThrow(DeniedError);
  await expect(asking.put('new', { value: Buffer.from('{"n":1}') }, call())).rejects.toThrow(DeniedError);
});
