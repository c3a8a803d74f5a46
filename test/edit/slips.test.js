import { randomUUID } from 'node:crypto';
import { describe, expect, inject, test } from 'vitest';
import { silentLog } from '../../src/base/log.ts';
import { leaningOf } from '../../src/cli/slips.ts';
import { editKey } from '../../src/edit/edit.ts';
import { byLine } from '../../src/edit/merge.ts';
import { guardAgainstSlips } from '../../src/edit/slips.ts';
import { memoryLog, openStore as openConsul } from '../support/consul-store.js';
import { consulClient } from '../support/consul.js';
import { tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { IS_ROOT } from '../support/namespaces.js';
import { run } from '../support/processes.js';
import { openStore as openVault, useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const EDITOR = `echo '{"pw":"hunter2"}' >`;

/** Gives "created" if `kvfs edit` would go on to create the key, and otherwise its message. */
function verdict(store, key, target = {}) {
  const all = { operand: key, root: '', key, timeout: 20_000, log: silentLog, ...target };
  return guardAgainstSlips(store, all, (confirmNew) => confirmNew()).then(
    () => 'created',
    (error) => error.message,
  );
}

describe('without --backend', () => {
  test("with only Vault's variables, nothing is stored in the Consul at the default address", async ({ skip }) => {
    const prepare = 'PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; exec "$@"';
    const inOwnNetwork = (command, options) =>
      run('unshare', [IS_ROOT ? '-n' : '-rn', 'sh', '-ec', prepare, 'sandbox', ...command], options);
    skip((await inOwnNetwork(['true'])).code !== 0, 'it needs a network namespace, and ip');
    // There, port 8500 leads to the tests' Consul.
    const relay = `const net = require('net'), [socket, ...command] = process.argv.slice(1);
      net.createServer((client) => client.on('error', () => {}).pipe(net.connect(socket)).pipe(client))
        .listen(8500, '127.0.0.1', () => require('child_process').spawn(command[0], command.slice(1), { stdio: 'inherit' }).on('exit', process.exit));`;
    const key = `${randomUUID()}/app/db`;
    const env = { VAULT_ADDR: vault.address, VAULT_TOKEN: 'root', EDITOR };
    const edit = (...more) =>
      inOwnNetwork([process.execPath, '-e', relay, inject('consul').socket, ...KVFS, 'edit', key, ...more], { env });
    const consul = consulClient(inject('consul').open);
    expect(await edit()).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/VAULT_ADDR is set. Add --backend vault/),
    });
    expect(await consul.get(key)).toBeUndefined();
    expect(await edit('--backend', 'consul')).toEqual({
      code: 0,
      stderr: `opening the new key "${key}" (Consul at http://127.0.0.1:8500)\n`,
      stdout: `saved "${key}": 17 bytes, were 0 (Consul at http://127.0.0.1:8500)\n`,
    });
  });

  const [VAULT_TOKEN, BAO_ADDR, CONSUL_HTTP_ADDR] = ['set', 'set', 'set'];
  test.for([
    ['team/db', { BAO_ADDR }, /BAO_ADDR is set/],
    ['app/new/db', { VAULT_TOKEN }, /^created/],
    ['top', { VAULT_TOKEN }, /^created/],
    ['team/db', { VAULT_TOKEN, CONSUL_HTTP_ADDR }, /^created/],
    ['secret/app/db', { VAULT_TOKEN, CONSUL_HTTP_ADDR }, /first key in Consul's directory "secret\/"/],
    ['secret/app/db', { VAULT_TOKEN: '' }, /^created/],
  ])('the new key %s with %j', async ([key, env, expected]) => {
    const store = openConsul(await useConsul({ 'app/old': 'x' }));
    expect(await verdict(store, key, { leaning: leaningOf(env, false) })).toMatch(expected);
  });

  test('where no Consul answers, the message suggests it', async () => {
    const store = openConsul({ address: `unix://${tempDir()}/none` });
    expect(await verdict(store, 'secret/db', { leaning: leaningOf({ VAULT_TOKEN }, false) })).toMatch(
      /cannot reach Consul.*for Vault, add --backend vault/,
    );
  });
});

test('the path of a local file is not made a key', async () => {
  const [store, operand] = [openConsul(await useConsul()), tempFile('x')];
  expect(await verdict(store, operand.slice(1), { operand })).toContain('is a file on this machine');
  expect(await verdict(store, operand.slice(1))).toBe('created');
});

test.for(['port\r', 'app/port', './port', 'v1/kv/app/port', 'http://127.0.0.1:8500/v1/kv/app/port'])(
  'below app/, %j is taken for a slip only if "port" exists',
  async (key) => {
    const consul = await useConsul();
    const ask = () => verdict(openConsul(consul), key, { root: 'app/' });
    expect(await ask()).toBe('created');
    await consul.put('app/port', '1');
    expect(await ask()).toContain('Did you mean "port"?');
  },
);

test("a field's name after its secret gets a warning", async () => {
  const [kv, log] = [await vault.engine({ db: { pw: 'x' } }), memoryLog()];
  expect(await verdict(await openVault(vault.address), `${kv.name}/db/pw`, { holdsFields: true, log })).toBe('created');
  expect(log.lines.join()).toContain('a new secret below another');
});

describe("with the data/ of Vault's policies", () => {
  test.for(['root', 'a token for the real path'])('no second secret is made by %s', async (who) => {
    const kv = await vault.engine({ 'app/db': { pw: 'old' } });
    const VAULT_TOKEN = who === 'root' ? who : await vault.createToken({ [`${kv.name}/data/app/*`]: 'read update' });
    const env = { VAULT_ADDR: vault.address, VAULT_TOKEN, EDITOR };
    const { code, stderr } = await kvfs(['edit', '--backend', 'vault', `${kv.name}/data/app/db`], { env });
    expect([code > 0, await kv.list(), await kv.version('app/db')]).toEqual([true, ['app/'], 1]);
    expect(stderr).toContain(`Did you mean "${kv.name}/app/db"?`);
  });

  test('a directory that really has that name still takes secrets', async () => {
    const store = await openVault(vault.address);
    const [kv, old] = [await vault.engine({ db: { a: '1' } }, 2, `team/${randomUUID()}`), await vault.engine({}, 1)];
    expect(await verdict(store, `${kv.name}/metadata/new`)).toContain(`Did you mean "${kv.name}/new"?`);
    expect(await verdict(store, `${old.name}/data/new`)).toBe('created');
    expect(await verdict(store, 'new', { root: `${kv.name}/data/` })).toBe('created');
    await kv.put('data/first', { a: '1' });
    expect(await verdict(store, `${kv.name}/data/new`)).toBe('created');
    expect(await verdict(store, `${kv.name}/data/db`)).toContain('Did you mean');

    await kv.put('data/db', { a: '2' });
    const log = memoryLog();
    await verdict(store, `${kv.name}/data/db`, { log });
    expect(log.lines.join()).toContain(`other=${kv.name}/db`);
  });
});

describe('JSON and YAML in Consul', () => {
  async function edit(consul, key, text, meanwhile = () => {}) {
    const saved = tempFile(text);
    const store = openConsul(consul);
    const options = {
      ...{ editing: byLine, place: 'Consul', confirmNew() {}, announce() {}, timeout: 20_000, maxValueSize: 1000 },
      ...{ env: { EDITOR: `/bin/cp ${saved}`, XDG_RUNTIME_DIR: tempDir('/dev/shm') }, log: silentLog },
      signal: new AbortController().signal,
    };
    return editKey({ ...store, checkWrite: meanwhile }, key, options).catch((error) => error.message);
  }

  test.for([
    ['app.json', '{}', '{"a": 1,}', /invalid JSON .* at line 1.*kept in/],
    ['app.json', undefined, '{"a": 1, "a": 2}', /duplicate key/],
    ['app.json', '{}', '', /invalid JSON/],
    ['config', '{"a": 1}', '{"a": 1', /invalid JSON/],
    ['app.yml', 'a: 1', 'a: 1\n\tb: 2', /invalid YAML/],
    ['app.yaml', undefined, 'a: 1\n---\nb: 1\nb: 2', /duplicate key at line 4/],
    ['app.yaml', 'a: 1', 'a: *Xy7q', /alias without its anchor/],
  ])('%s, which holds %j, is not saved as %j', async ([key, old, text, message]) => {
    const consul = await useConsul(old === undefined ? {} : { [key]: old });
    expect([await edit(consul, key, text), await consul.get(key)]).toEqual([expect.stringMatching(message), old]);
  });

  test.for([
    ['app.json', '{}', '\uFEFF[12e3456, 1.10]\r\n'],
    ['app.json', '{"a": {{ key "x" }} }', '{"b": {{ key "x" }} }'],
    ['app.yaml', 'a: 1', 'a: &x {b: 007}\nc: !Ref d\ne:\n  <<: *x\n---\nf: &y [1]\ng: *y\nh: &z 1\ni: *z\nj:\n'],
    ['config', '{"a": 1}', 'plain text'],
    ['config', '[section]', '[other'],
    ['config', '1', '{'],
  ])('%s, which holds %j, is saved as %j byte for byte', async ([key, old, text]) => {
    const consul = await useConsul({ [key]: old });
    expect([await edit(consul, key, text), await consul.get(key)]).toEqual([expect.stringMatching(/^saved/), text]);
  });

  test('two sound edits that merge into a broken one are not saved', async () => {
    const [old, theirs] = ['a: 1\nb: 2\n', 'a: 1\nb: 2\nnew: theirs\n'];
    const consul = await useConsul({ 'app.yaml': old });
    const message = await edit(consul, 'app.yaml', `new: mine\n${old}`, () => consul.put('app.yaml', theirs));
    expect([message, await consul.get('app.yaml')]).toEqual([expect.stringContaining('duplicate key'), theirs]);
  });
});
