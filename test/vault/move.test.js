import { expect, test } from 'vitest';
import { moveKeys } from '../../src/store/move.ts';
import { call, openStore, useVault } from '../support/vault/fixtures.js';
import { refusal, startFront } from '../support/vault/front.js';

const vault = useVault();
const SETTINGS = { delete_version_after: '1h0m0s', max_versions: 3, cas_required: true };
const UNSET = { delete_version_after: '0s', max_versions: 0, cas_required: false };

async function prepare() {
  const kv = await vault.engine();
  await vault.api('POST', `${kv.name}/metadata/db`, SETTINGS);
  await vault.api('POST', `${kv.name}/data/db`, { data: { user: 'app', port: 5432 }, options: { cas: 0 } });
  return { ...kv, metadata: async (key) => (await vault.api('GET', `${kv.name}/metadata/${key}`)).data };
}

async function move(store, from, to) {
  const [source, target] = await Promise.all([from, to].map((key) => store.get(key, call())));
  await moveKeys(store, [{ from, source, to, target }], call());
}

const warning = (settings) => [
  expect.stringMatching(new RegExp(`warn the metadata .* stays behind.* settings="?${settings}`)),
];

test.for(['json', 'fields'])('mv takes the metadata along, so the secret still expires, as %s', async (format) => {
  const kv = await prepare();
  const access = { 'data/*': 'create read update', 'metadata/*': 'list create read update', 'delete/*': 'update' };
  const rules = Object.entries(access).map(([path, words]) => [`${kv.name}/${path}`, words]);
  const mount = await kv.mount(['--format', format], { token: await vault.createToken(Object.fromEntries(rules)) });
  await mount.sh('mv db moved');
  const metadata = await kv.metadata('moved');
  expect([await kv.get('moved'), await kv.get('db'), metadata]).toMatchObject([
    { user: 'app', port: 5432 },
    undefined,
    SETTINGS,
  ]);
  for (const { deletion_time } of Object.values(metadata.versions))
    expect(Date.parse(deletion_time)).toBeGreaterThan(Date.now());
  expect(mount.stderr).not.toContain('stays behind');
});

test('a token that may not touch metadata moves the secret with a warning', async () => {
  const kv = await prepare();
  const store = await kv.open({
    token: await vault.createToken({ [`${kv.name}/data/*`]: 'create read update delete' }),
  });
  await move(store, 'db', 'moved');
  expect([await kv.get('db'), store.logged]).toEqual([undefined, warning('delete_version_after')]);
});

test('a secret that has a history keeps its own metadata, with a warning', async () => {
  const kv = await prepare();
  await kv.put('other', { n: 1 });
  const store = await kv.open();
  await move(store, 'db', 'other');
  expect([await kv.metadata('other'), store.logged]).toMatchObject([UNSET, warning('.*max_versions')]);
});

test('a move into version 1 warns', async () => {
  const [kv, old, store] = [await prepare(), await vault.engine({}, 1), await openStore(vault.address)];
  await move(store, `${kv.name}/db`, `${old.name}/db`);
  expect([await old.get('db'), store.logged]).toEqual([{ user: 'app', port: 5432 }, warning('.*delete_version_after')]);
});

test('a move that is refused leaves no expiry on the new name', async () => {
  const kv = await prepare();
  const front = await startFront(vault.address, ({ method, path }, forward) =>
    method === 'POST' && path.endsWith('/data/moved') ? refusal(400, 'no') : forward(),
  );
  await expect(move(await kv.open({ address: front.address }), 'db', 'moved')).rejects.toThrow('rejects');
  expect([await kv.metadata('moved'), await kv.get('db')]).toMatchObject([UNSET, { user: 'app' }]);
});

// Vault 1.8 has no custom metadata. OpenBao 2.6's internal/builtin/logical/kv/path_metadata.go has it beside the rest.
test('custom metadata is sent along', async () => {
  const kv = await vault.engine({ db: { n: 1 } });
  const front = await startFront(vault.address, async ({ path }, forward) => {
    const reply = await forward();
    if (path.endsWith('/metadata/db')) reply.json.data.custom_metadata = { owner: 'ops' };
    return reply;
  });
  await move(await kv.open({ address: front.address }), 'db', 'moved');
  const sent = front.requests.find(({ method, path }) => method === 'POST' && path.endsWith('/metadata/moved'));
  expect(JSON.parse(sent.body)).toEqual({ custom_metadata: { owner: 'ops' } });
});

test('text that is moved onto a typed field takes its type', async () => {
  const kv = await vault.engine({ db: { port: 5432, next: '6543' } });
  await move(await kv.open({ format: 'fields' }), 'db/next', 'db/port');
  expect(await kv.get('db')).toEqual({ port: 6543 });
});
