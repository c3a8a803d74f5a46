import { expect, test } from 'vitest';
import { ALL_BACKENDS } from '../../src/backends/registry.ts';
import { credentialsIn } from '../../src/cli/credentials.ts';
import { parseCommandLine } from '../../src/cli/parse.ts';
import { composer } from '../../src/exec/environment.ts';
import { readPicks } from '../../src/exec/picks.ts';
import { silentLog } from '../../src/base/log.ts';
import { useConsul } from '../support/fixtures.js';
import { kvfs, KVFS } from '../support/kvfs.js';
import { run, shellWord, trySh } from '../support/processes.js';
import { variablesFrom } from './support.js';

function compose(keys, options) {
  const tree = Object.entries(keys).map(([key, value]) => ({ key, value: Buffer.from(value) }));
  const make = composer({ own: {}, withheld: [], command: ['true'], log: silentLog, ...options });
  return Object.fromEntries(make({ tree, picked: new Map() }));
}

test('keys become variables unchanged, except those that are set or could run code', async () => {
  const odd = '\uFEFF $(touch x) `y` "\'\\ é=😀\r\n\n';
  const consul = await useConsul({
    ...{ 'db/host': 'db.test', 'api-key.v2': odd, empty: '', '2fa': 'on', 'folder/': '', 'old.key': 'x' },
    ...{ mine: 'theirs', 'ld/preload': '/hostile.so', node_options: '--hostile', 'java/opts': '-Xmx1g' },
  });
  const { variables, stderr, code } = await variablesFrom(
    [...consul.args(), '--exclude', '*.key', '--env', `JAVA_OPTS=${consul.prefix}java/opts`],
    { MINE: 'mine', NODE_OPTIONS: undefined },
  );
  expect(code).toBe(0);
  expect(variables).toMatchObject({ DB_HOST: 'db.test', API_KEY_V2: odd, EMPTY: '', _2FA: 'on' });
  expect(variables).toMatchObject({ MINE: 'mine', JAVA_OPTS: '-Xmx1g' });
  for (const name of ['LD_PRELOAD', 'NODE_OPTIONS', 'FOLDER', 'OLD_KEY']) expect(variables).not.toHaveProperty(name);
  expect(stderr.match(/(?<=key=)\S+/g).sort()).toEqual(['ld/preload', 'mine', 'node_options']);
  expect(stderr).not.toMatch(/hostile|theirs/);
});

test('a name is judged as the command would get it', () => {
  const hostile = `path ld/audit bash/env pythonstartup perl5opt rubyopt java.tool.options _java_options git/ssh/command
    https-proxy ssl/cert/file requests/ca/bundle gconv_path dotnet/startup/hooks kvfs/on/change npm/config/script/shell`;
  expect(compose(Object.fromEntries(hostile.split(/\s+/).map((key) => [key, 'x'])))).toEqual({});
  expect(compose({ preload: 'x' }, { envPrefix: 'LD_' })).toEqual({});
  expect(compose({ script_shell: 'x' }, { envPrefix: 'npm_config_' })).toEqual({});
  expect(compose({ path: 'x' }, { envPrefix: 'APP_' })).toEqual({ APP_PATH: 'x' });
  expect(Object.keys(compose({ 'node/env': '', 'trust/proxy': '', 'a=b': '', 'f%%': '' }))).toEqual([
    'NODE_ENV',
    'TRUST_PROXY',
    'A_B',
    'F__',
  ]);
});

test.for([
  [{ 'db/host': 'hush', db_host: 'hush' }, /"db\/host" and "db_host" would both be DB_HOST/],
  [{ blob: 'hush\0' }, /"blob" has a NUL/],
  [{ blob: Buffer.from('hush\xff', 'latin1') }, /"blob" is not UTF-8/],
  [{ blob: 'hush'.repeat(40_000) }, /"blob" is longer than/],
])('what cannot arrive unchanged is refused by its key: %#', ([keys, message]) => {
  expect(() => compose(keys)).toThrow(message);
  expect(() => compose(keys)).not.toThrow(/hush/);
});

test("the limits on size are the kernel's", async () => {
  const longest = 'x'.repeat(128 * 1024 - 'A='.length - 1);
  expect((await run('/bin/true', [], { env: compose({ a: longest }) })).code).toBe(0);
  expect(() => compose({ a: `${longest}x` })).toThrow('longer than');

  const consul = await useConsul({ a: 'x'.repeat(100_000), b: 'x'.repeat(100_000), c: 'x'.repeat(100_000 + 1) });
  const line = [...KVFS, 'exec', ...consul.args()].map(shellWord).join(' ');
  const { stdout, stderr } = await trySh(`ulimit -s 1100; ${line} -- echo all; ${line} --exclude a -- echo two`);
  expect(stdout).toBe('two\n');
  expect(stderr).toMatch(/the system allows \d+\. The largest key is "c"/);
});

test('--env reads single keys with a token for them alone, and credentials stay behind unless asked for', async () => {
  const consul = await useConsul({ one: '1', 'deep/two': '2', other: '3' }, { acls: true });
  const { secret } = await consul.createToken({ '=one': 'read', '=deep/two': 'read' });
  const picks = [`--env=first=${consul.prefix}one`, `--env=HOME=/${consul.prefix}deep/two`];
  const { variables, stderr } = await variablesFrom(['--address', consul.address, ...picks, '--pass-env=BAO_TOKEN'], {
    ...{ CONSUL_HTTP_TOKEN: secret, VAULT_SECRET_ID: 'hush', VAULT_PROXY_ADDR: 'http://me:hush@proxy.test' },
    ...{ BAO_TOKEN: 'asked', VAULT_ADDR: 'https://vault.test' },
  });
  expect(stderr).toBe('');
  expect(variables).toMatchObject({ first: '1', HOME: '2', BAO_TOKEN: 'asked', VAULT_ADDR: 'https://vault.test' });
  expect(JSON.stringify(variables)).not.toMatch(new RegExp(`hush|${secret}|"OTHER"`));
});

test('every variable of the official CLIs that sounds like a credential is declared as one', () => {
  const names = ALL_BACKENDS.flatMap(([, { variables = {} }]) => Object.values(variables).flat());
  const secret = names.filter((name) => /TOKEN|KEY|PASSWORD|SECRET|JWT|AUTH|_ID/.test(name));
  expect(secret.length).toBeGreaterThan(10);
  expect(credentialsIn({})).toEqual(expect.arrayContaining(secret));
});

test('the keys of --env are read again if they change between two requests', async () => {
  let reads = 0;
  const store = { get: async () => ({ value: Buffer.from(reads++ === 0 ? 'old' : 'new') }) };
  const picks = ['user', 'password'].map((key) => ({ name: key, key }));
  const read = await readPicks(store, picks, new Map(), 1000);
  expect([...read.values()].map(({ value }) => String(value))).toEqual(['new', 'new']);
});

test.for([
  [[], 2, 'with --prefix, --env or --dynamic'],
  [['--prefix='], 2, 'with --prefix, --env or --dynamic'],
  [['--env', 'hush'], 2, 'must be NAME=KEY'],
  [['--env', 'A=hush'], 1, 'names for A does not exist'],
  [['--prefix', 'apq', '--fail-if-empty'], 1, 'Did you mean --prefix "app"?'],
])('%j does not start the command', async ([args, code, message]) => {
  const result = await kvfs(['exec', '--backend', 'memory', ...args, '--', 'echo', 'ran']);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toContain('hush');
});

test.for([
  [['ls'], 'put "--" before the command'],
  [['ls', '-l'], 'put "--" before the command'],
  [['ls', '--', 'x'], 'put "--" before the command'],
  [['--'], 'name the command'],
])('the command must follow "--": %j', async ([args, message]) => {
  await expect(parseCommandLine(['exec', '--prefix', 'app', ...args], {})).rejects.toThrow(message);
});
