import { expect, test } from 'vitest';
import { UnavailableError } from '../../src/index.ts';
import { call, useVault } from '../support/vault/fixtures.js';
import { refusal, startFront } from '../support/vault/front.js';
import { startStandby } from '../support/vault/standby.js';

const vault = useVault();

async function behindStandby(secrets, version, standbyOptions, options) {
  const kv = await vault.engine(secrets, version);
  const standby = await startStandby(vault.address, { lag: 100, ...standbyOptions });
  return { kv, standby, store: await kv.open({ address: standby.address, ...options }) };
}

test.for([1, 2])('save "yes", then "no": "no" stays, in version %i', async (version) => {
  const { kv, store } = await behindStandby({ flag: { on: 'no' } }, version);
  await store.save('flag', { on: 'yes' });
  await store.save('flag', { on: 'no' });
  expect([await kv.get('flag'), await store.read('flag')]).toEqual([{ on: 'no' }, { on: 'no' }]);
});

test.for([1, 2])('a new secret and a deleted one show at once, in version %i', async (version) => {
  const { kv, store } = await behindStandby({}, version, {}, { lazySize: true });
  await store.save('dir/new', { n: 1 });
  expect(await Promise.all([store.names(), store.names('dir/'), store.read('dir/new')])).toEqual([
    ['dir/'],
    ['new'],
    { n: 1 },
  ]);
  await store.remove('dir/new');
  expect(await Promise.all([store.names('dir/'), store.read('dir/new')])).toEqual([[], null]);
  expect(await kv.get('dir/new')).toBeUndefined();
});

test('the version that was just written can be opened by its number', async () => {
  const { store } = await behindStandby({ db: { n: 1 } }, 2);
  await store.save('db', { n: 2 });
  expect(await store.read('db@2')).toEqual({ n: 2 });
});

test('a standby that stays behind gives an error, and never the old value', async () => {
  const { store } = await behindStandby({ db: { n: 1 } }, 2, { lag: 60_000 });
  await store.save('db', { n: 2 });
  const error = await store.get('db', call(200)).catch((thrown) => thrown);
  expect([error, error.message]).toEqual([expect.any(UnavailableError), expect.stringContaining('standbys lag')]);
});

test('in version 1, a save is sent even if a read that is believed in the end shows no change', async () => {
  const { kv, store } = await behindStandby({ flag: { on: 'no' } }, 1, { lag: 60_000 });
  await store.save('flag', { on: 'yes' });
  await store.save('flag', { on: 'no' });
  expect(await kv.get('flag')).toEqual({ on: 'no' });
});

test("another client's later write is not taken for lag, even if it starts the versions again", async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const store = await kv.open();
  const { modifiedAt } = await store.save('db', { n: 2 });
  await vault.api('DELETE', `${kv.name}/metadata/db`);
  await expect.poll(Date.now).toBeGreaterThan(modifiedAt);
  await kv.put('db', { n: 3 });
  expect(JSON.parse((await store.get('db', call(500))).value)).toEqual({ n: 3 });
});

test.for([false, true])(
  'one login is enough on a standby that hears of the token late (indexed: %s)',
  async (indexed) => {
    const kv = await vault.engine({ db: { n: 1 } });
    const { options } = await vault.enableApprole({
      token_policies: await vault.createPolicy({ [`${kv.name}/*`]: 'read' }),
    });
    const standby = await startStandby(vault.address, { lag: 500, indexed });
    const store = await kv.open({ address: standby.address, ...options });
    await store.check('', { ...call(), impatient: true });
    expect(await store.read('db')).toEqual({ n: 1 });
    expect(standby.requests.filter(({ path }) => path.endsWith('login'))).toHaveLength(1);
    expect(standby.requests.map(({ reply }) => reply.status)).toContain(indexed ? 412 : 403);
  },
);

test('a token that arrives between a refusal and its check is no denial', async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const { options } = await vault.enableApprole({
    token_policies: await vault.createPolicy({ [`${kv.name}/*`]: 'read' }),
  });
  const logins = [];
  const refusals = [refusal(403, 'permission denied')];
  const front = await startFront(vault.address, async ({ path }, forward) => {
    const reply = (logins.length === 2 && refusals.pop()) || (await forward());
    if (path.endsWith('login')) logins.push(reply.json.auth.client_token);
    return reply;
  });
  const store = await kv.open({ address: front.address, ...options });
  await store.read('db');
  await vault.api('POST', 'auth/token/revoke', { token: logins[0] });
  expect([await store.read('db'), logins.length, refusals]).toEqual([{ n: 1 }, 2, []]);
});

test('X-Vault-Index is sent back, and a 412 is tried again, also for a write', async () => {
  const { kv, standby, store } = await behindStandby({}, 2, { lag: 400, indexed: true });
  for (const key of ['a', 'b']) await store.put(key, { value: Buffer.from('{"n":1}') }, call());
  expect(await store.names()).toEqual(['a', 'b']);
  expect(standby.requests.map(({ reply }) => reply.status)).toContain(412);
  expect(atob(standby.requests.at(-1).headers['x-vault-index'])).toMatch(/^v1:cluster:2:/);

  const refusals = [refusal(412, 'required index state not present')];
  const front = await startFront(
    vault.address,
    ({ method }, forward) => (method === 'POST' && refusals.pop()) || forward(),
  );
  await (await kv.open({ address: front.address })).put('c', { value: Buffer.from('{"n":1}') }, call());
  expect([refusals, await kv.version('c')]).toEqual([[], 1]);
});

test('the index of a later write is kept when the reply to an earlier one comes last', async () => {
  const kv = await vault.engine();
  const indexes = [5, 9];
  const front = await startFront(vault.address, async ({ method }, forward) => ({
    ...(await forward()),
    headers: method === 'POST' ? { 'x-vault-index': btoa(`v1:cluster:${indexes.pop()}:0:00ff`) } : {},
  }));
  const store = await kv.open({ address: front.address });
  for (const key of ['a', 'b']) await store.save(key, { n: 1 });
  await store.read('a');
  expect(atob(front.requests.at(-1).headers['x-vault-index'])).toBe('v1:cluster:9:0:00ff');
});
