import * as fs from 'node:fs/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EDITORS } from '../support/editors.js';
import { workUnderFaults } from '../support/fault-run.js';
import { outcome, proxyTo, stopAtEnd, tempDir } from '../support/fixtures.js';
import { kvfs, startKvfs } from '../support/kvfs.js';
import { useNomad } from '../support/nomad/fixtures.js';
import { runs } from '../support/property.js';
import { FAULTS } from '../support/proxy.js';
import { mountInTime } from '../support/slow-store.js';

const nomad = useNomad();
const DB = { password: 'old', user: 'app' };

test.for([
  ['json', EDITORS, (dir, n) => [`${dir}/${n}`, 'db']],
  [
    'fields',
    EDITORS.filter(([name]) => /^(vim, backupcopy=no|sed)/.test(name)),
    (dir, n) => [`${dir}/${n}/db`, 'password'],
  ],
])("with --format %s, each editor's save is one write", { timeout: 180_000 }, async ([format, editors, fileOf]) => {
  const paths = editors.map((_, n) => `${n}/db`);
  const tree = await nomad.tree(Object.fromEntries(paths.map((path) => [path, DB])));
  const proxy = await proxyTo(nomad.address);
  const mount = await tree.mount(['--format', format, '--address', proxy.address]);
  for (const [n, [name, edit]] of editors.entries())
    expect(await edit(...fileOf(mount.dir, n)), name).toMatchObject({ code: 0 });
  const { code, stderr } = await mount.stop();
  expect([code, stderr.match(/.* error .*/g)]).toEqual([0, null]);
  // vim ends a file with a newline, which a field keeps.
  for (const path of paths)
    expect(await tree.get(path)).toEqual({ ...DB, password: expect.stringMatching(/^new\n?$/) });
  const written = proxy.requests.filter(({ method, reply }) => method !== 'GET' && reply.status < 300);
  expect(written.map(({ url }) => url.split(/\?/)[0]).sort()).toEqual(
    paths.map((path) => `/v1/var/${tree.prefix}${path}`).sort(),
  );
});

test('a mount creates, moves and follows variables, and a refusal leaves the old value', async () => {
  const tree = await nomad.tree({ db: DB });
  const mount = await tree.mount(['--cache-ttl', '1h']);
  await mount.sh(`echo '{"a":"b"}' > new; mkdir dir; mv new dir/moved`);
  await expect.poll(tree.paths).toEqual(['db', 'dir/moved']);
  const save = (name, text) => outcome(fs.writeFile(mount.path(name), text));
  expect(await save('db.json', '{"a":"b"}')).toBe('EINVAL');
  expect(await save('db', '{}')).toBe('EINVAL');
  expect(await save('db', JSON.stringify({ a: 'x'.repeat(65_536) }))).toBe('EFBIG');
  expect([await tree.get('db'), JSON.parse(await mount.read('db'))]).toEqual([DB, DB]);
  await expect.poll(() => mount.stderr).toMatch(/only ASCII letters.*at least one item.*allows a variable 65536/s);
  await tree.put('db', { password: 'remote' });
  await expect.poll(() => mount.read('db')).toContain('remote');
});

test.for(['management', 'client'])('a locked variable gives EBUSY to a %s token', async (type) => {
  const tree = await nomad.tree();
  const lock = await nomad.lock(`${tree.prefix}db`, DB);
  const { token } = type === 'client' ? await tree.tokenFor({ '*': 'read write destroy' }) : nomad;
  const mount = await tree.mount(['--format', 'fields'], { NOMAD_TOKEN: token });
  const save = (name) => outcome(fs.writeFile(mount.path(`db/${name}`), 'new'));
  expect([await save('password'), await save('added')]).toEqual(['EBUSY', 'EBUSY']);
  expect(await outcome(fs.unlink(mount.path('db/user')))).toBe('EBUSY');
  // A shell sees only what fails at `open`.
  expect((await mount.trySh('echo new > db/password')).stderr).toContain('busy');
  expect(await tree.get('db')).toEqual(DB);
  await lock.release();
  await expect.poll(() => save('password')).toBeUndefined();
  expect(await tree.get('db')).toEqual({ ...DB, password: 'new' });
  expect((await mount.stop()).stderr).not.toContain(lock.id);
});

test('a locked variable is not copied by a rename, and does not stop a save beside it', async () => {
  const tree = await nomad.tree({ db: DB });
  await nomad.lock(`${tree.prefix}leader`, DB);
  const { token } = await tree.tokenFor({ '*': 'read write destroy' });
  const mount = await tree.mount([], { NOMAD_TOKEN: token });
  const save = 'new=$(mktemp -p .); echo "$1" > "$new"; mv "$new" db';
  await mount.sh(`save() { ${save}; }; save '{"a":"first"}'; cat leader; save '{"a":"second"}'`);
  expect(await outcome(fs.rename(mount.path('leader'), mount.path('moved')))).toBe('EBUSY');
  expect([await tree.paths(), await tree.get('db')]).toEqual([['db', 'leader'], { a: 'second' }]);
  // A temporary file that stays cannot be stored under its name, and is not lost.
  await mount.sh(`echo '{"a":"left"}' > "$(mktemp -p .)"`);
  await expect.poll(async () => (await mount.trySh('cat .kvfs/unsaved/*')).stdout).toContain('left');
});

test('a token for one name creates and edits that variable', async () => {
  const tree = await nomad.tree({ other: DB });
  const { token } = await tree.tokenFor({ db: 'read write', other: 'read' });
  const mount = await tree.mount([], { NOMAD_TOKEN: token });
  await mount.sh(`echo '{"a":"old"}' > db; sed -i s/old/new/ db`);
  expect(await tree.get('db')).toEqual({ a: 'new' });
});

test('under random faults no acknowledged write is lost, and no append is doubled', { timeout: 0 }, async () => {
  const tree = await nomad.tree({ items: { fixed: 'fixed' } });
  const proxy = await proxyTo(nomad.address);
  const args = ['--format', 'fields', '--prefix', `${tree.prefix}items`, '--address', proxy.address, '--timeout', '1s'];
  const mounts = [await mountInTime(tree, args), await mountInTime(tree, args)];
  const { numRuns, seed } = runs(30);
  const plan = fc.sample(fc.nat(FAULTS.length * 10 - 1), { numRuns: 997, seed, unbiased: true });
  proxy.fault = () => FAULTS[plan[proxy.requests.length % plan.length]];
  const read = async (name) => (await tree.get('items'))[name];
  const verify = await workUnderFaults(mounts, read, ({ acknowledged }) => acknowledged >= numRuns);
  await verify();
});

test("edit merges by field with another client's change", async () => {
  const tree = await nomad.tree({ db: DB });
  const proxy = await proxyTo(nomad.address);
  proxy.fault = async ({ body }) => {
    if (!body.includes('"new"')) return;
    proxy.fault = () => undefined;
    await tree.put('db', { ...DB, user: 'theirs' });
  };
  const env = { ...tree.env, NOMAD_ADDR: proxy.address, EDITOR: 'sed -i s/old/new/' };
  expect(await kvfs(['edit', 'db', ...tree.args], { env })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('changed "password"; merged'),
  });
  expect(await tree.get('db')).toEqual({ password: 'new', user: 'theirs' });
});

test('edit creates nothing in a mistyped namespace', async () => {
  const tree = await nomad.tree();
  const env = { ...tree.env, NOMAD_NAMESPACE: 'prdo', EDITOR: `sed -i 's/{}/{"a":"b"}/'` };
  const { code, stderr } = await kvfs(['edit', 'db', ...tree.args], { env });
  expect([code, await tree.get('db?namespace=prdo')]).toEqual([1, undefined]);
  expect(stderr).toContain('has no namespace "prdo"');
});

test('sync follows changes, and keeps its files when the token ends', async () => {
  const tree = await nomad.tree({ db: DB, other: DB });
  const [dir, { token, revoke }] = [tempDir(), await tree.tokenFor({ '*': 'read' })];
  const sync = stopAtEnd(
    startKvfs(['sync', dir, '--format', 'env', ...tree.args], { env: { ...tree.env, NOMAD_TOKEN: token } }),
  );
  const read = () => outcome(fs.readFile(`${dir}/db`, 'utf8'));
  await expect.poll(read, { timeout: 30_000 }).toBe("password='old'\nuser='app'\n");
  await tree.put('db', { password: 'new' });
  await expect.poll(read).toBe("password='new'\n");
  await revoke();
  await tree.put('other', { a: 'wakes the watch' });
  await expect.poll(() => sync.stderr).toContain('does not know the token');
  expect(await read()).toBe("password='new'\n");
});

test('exec gives the items without the token, and fetches no excluded variable', async () => {
  const tree = await nomad.tree({ db: DB, admin: DB });
  const proxy = await proxyTo(nomad.address);
  const script = 'echo "$DB_USER,$ADMIN_USER,$NOMAD_TOKEN"';
  const args = [...tree.args, '--address', proxy.address, '--exclude', 'admin', '--', 'sh', '-c', script];
  expect(await kvfs(['exec', ...args], { env: tree.env })).toEqual({ code: 0, stdout: 'app,,\n', stderr: '' });
  expect(proxy.requests.filter(({ url }) => url.includes('admin'))).toEqual([]);
});

test('exec gives a task the items of the variable at the prefix, as docs/nomad.md shows', async () => {
  const tree = await nomad.tree({ web: DB });
  const env = { ...tree.env, NOMAD_TOKEN: (await tree.tokenFor({ web: 'read' })).token };
  const args = ['--backend', 'nomad', '--prefix', `${tree.prefix}web`, '--', 'printenv', 'PASSWORD'];
  expect(await kvfs(['exec', ...args], { env })).toEqual({ code: 0, stdout: 'old\n', stderr: '' });
});

test('doctor says where the settings come from, and shows no token', async () => {
  const tree = await nomad.tree({ db: DB });
  const { code, stdout } = await kvfs(['doctor', ...tree.args, '--region', 'global'], { env: tree.env });
  expect(stdout).toMatch(/from NOMAD_ADDR.*set \(from NOMAD_TOKEN\).*region +"global".*ok +token/s);
  expect([code, stdout.includes(nomad.token)]).toEqual([0, false]);
});
