import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.ts';
import { helperArguments } from '../../src/cli/mount-helper.ts';
import { parseCommandLine } from '../../src/cli/parse.ts';
import { tempDir } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { output, ROOT, sh } from '../support/processes.js';

const parse = (line, env = {}) =>
  parseCommandLine(Array.isArray(line) ? line : line.split(' ').filter(Boolean), { HOME: '/home/me', ...env });
const refusal = (line, env) => parse(line, env).catch(({ code, message }) => `${code}: ${message}`);

test.for([
  ['--backend Vault --format yml --auth k8s', { backend: 'vault', format: 'yaml', auth: 'kubernetes' }],
  ['--backend=OpenBao --auth app-role --kv-version v2', { backend: 'vault', auth: 'approle', kvVersion: 2 }],
  ['-address=http://a:1 -address b:2 -tls-skip-verify', { address: ['http://a:1', 'b:2'], tlsSkipVerify: true }],
  ['--readonly', { readOnly: true }],
  ['--read_only --allowOther \u2013debug', { readOnly: true, allowOther: true, debug: true }],
  ['--ro --root app', { readOnly: true, prefix: 'app' }],
  ['--read-only=yes --mkdir=Off --daemon no --debug 1', { readOnly: true, mkdir: false, daemon: false, debug: true }],
  ['--read-only --no-read-only --mkdir false', { readOnly: false, mkdir: false }],
  ['--timeout 30 --cache-ttl 0.5 --stale-if-error 5min', { timeout: 30_000, cacheTtl: 500, staleIfError: 300_000 }],
  [
    '--timeout 1m30s --cache-ttl 250ms --stale-if-error 2hours',
    { timeout: 90_000, cacheTtl: 250, staleIfError: 7.2e6 },
  ],
  ['--token-file=~/t --ca-cert ~ --log-file ./~/l', { tokenFile: '/home/me/t', caCert: '/home/me', logFile: './~/l' }],
  ['--prefix ~/a --on-change="a"&&"b" --namespace 007', { prefix: '~/a', onChange: '"a"&&"b"', namespace: '007' }],
  ['--prefix= --include a --include=-b', { prefix: '', include: ['a', '-b'] }],
])('%s is understood, before the operand, after it, and before the command', async ([flags, settings]) => {
  for (const line of [`mount ${flags} dir`, `mount dir ${flags}`, `${flags} mount dir`]) {
    const parsed = await parse(line);
    expect([parsed.command, parsed.operand, parsed.settings], line).toEqual(['mount', 'dir', settings]);
  }
});

test('variables take the same spellings, and a flag beats them', async () => {
  const env = { KVFS_READ_ONLY: 'yes', KVFS_TIMEOUT: '30\r', KVFS_BACKEND: 'Vault ', KVFS_TOKEN_FILE: '~/t' };
  expect(await parse('mount dir --no-mkdir', { ...env, KVFS_MKDIR: '1' })).toMatchObject({
    settings: { readOnly: true, timeout: 30_000, backend: 'vault', tokenFile: '/home/me/t', mkdir: false },
    sources: { timeout: 'KVFS_TIMEOUT', mkdir: '--mkdir' },
    warnings: [],
  });
});

test('users, groups and home directories are those that id and the shell give', async () => {
  const [uid, gid, group, home] = (await sh('id -u nobody; id -g nobody; id -gn nobody; echo ~root/out')).split('\n');
  expect(await parse(`sync --uid nobody --gid ${group} ~root/out`)).toMatchObject({
    operand: home,
    settings: { uid: Number(uid), gid: Number(gid) },
  });
});

test.for([
  ['umount ~/kv', 'unmount', '/home/me/kv'],
  ['sync ~/out', 'sync', '/home/me/out'],
  ['sync --once yes', 'sync', 'yes'],
  ['sync -- --once', 'sync', '--once'],
  ['edit help', 'edit', 'help'],
  ['edit ~/1e3', 'edit', '~/1e3'],
  ['Status', 'status', ''],
  ['completion ZSH', 'completion', 'zsh'],
])('%s runs %s on "%s"', async ([line, command, operand]) => {
  expect(await parse(line)).toMatchObject({ command, operand });
});

test.for([
  ['', /a command is required: mount, /],
  ['mnout dir', /unknown command "mnout". Did you mean "kvfs mount"\?/],
  ['ls', /Did you mean "kvfs status"\?/],
  ['help snyc', /Did you mean "kvfs sync"\?/],
  ['constructor', /The commands are mount, /],
  ['mount --deamon dir', /unknown option --deamon. Did you mean --daemon\?/],
  ['--prefx a mount dir', /Did you mean --prefix\?/],
  ['mount --data dc1 dir', /Did you mean --datacenter\?/],
  ['mount -http-addr=a dir', /Did you mean --address\?/],
  ['mount --no-prefix dir', /unknown option --no-prefix/],
  ['mount --once dir', /It is an option of "kvfs sync"/],
  ['mount -o allow_other dir', /as a flag, such as --allow-other/],
  ['status --format json', /Did you mean --json\?/],
  [
    'mount --backend valut dir',
    /--backend is "valut", but must be one of consul, vault, .*memory. Did you mean vault\?/,
  ],
  ['mount --backend vault --auth kuberentes dir', /Did you mean kubernetes\?/],
  ['mount --backend zookeeper dir', /consul, vault, .*memory\.$/],
  ['mount --read-only=maybe dir', /--read-only is "maybe", but must be true or false/],
  ['mount --timeout 5000 dir', /A number alone is seconds/],
  ['mount --uid no-such-user dir', /must be a user of this system/],
  ['sync --prefix --once dir', /--prefix requires a value/],
  ['sync --exclude= dir', /--exclude is empty/],
  ['sync $HOME/out', /was not expanded/],
  ['sync --exclude a.key b.key dir', /too many arguments.*Quote each pattern/],
  ['mount vault:secret dir', /too many arguments.*--backend and --prefix/],
  ['mount', /required, as in "kvfs mount MOUNTPOINT"/],
  [['status', ''], /the path is empty/],
  ['completion fihs', /Did you mean fish\?/],
])('%j is refused with the cause', async ([line, message]) => {
  expect(await refusal(line)).toMatch(new RegExp(`^usage: .*${message.source}`));
});

test.for([
  'mount dir --password hunter2',
  '--password hunter2 mount dir',
  'mount dir -secret-id=hunter2',
  'edit key hunter2',
  ['mount', 'dir', '--token hunter2'],
])('the refusal of %j does not repeat the secret', async (line) => {
  expect(await refusal(line)).toMatch(/^usage: (?!.*hunter2)/);
});

test('a misspelt variable, a forgotten --backend and an empty --prefix get a warning', async () => {
  const warnings = async (env, flags = '') => (await parse(`mount dir ${flags}`, env)).warnings;
  expect(await warnings({ KVFS_READONLY: '1' })).toEqual([expect.stringContaining('Did you mean KVFS_READ_ONLY?')]);
  expect(await warnings({ KVFS_PORT: 'tcp://a', KVFS_SERVICE_HOST: 'a', KVFS_ONCE: '1' })).toEqual([]);
  expect(await warnings({}, '--prefix=')).toEqual([expect.stringContaining('the whole store')]);
  expect(await warnings({ VAULT_ADDR: 'a' })).toEqual([expect.stringContaining('Pass --backend vault')]);
  expect(await warnings({ VAULT_ADDR: 'a' }, '--backend consul')).toEqual([]);
  expect(await warnings({ VAULT_ADDR: 'a', CONSUL_HTTP_ADDR: 'b' })).toEqual([]);
});

test('options in fstab get the same care', async () => {
  const { settings } = await parse(helperArguments(['Vault:secret', '/mnt', '-o', 'readonly,timeout=30,nofail']));
  expect(settings).toEqual({ daemon: true, backend: 'vault', prefix: 'secret', readOnly: true, timeout: 30_000 });
  expect(() => helperArguments(['consul', '/mnt', '-o', 'allow_others'])).toThrow('Did you mean allow_other?');
});

test('every usual way to ask for help or the version works', async () => {
  const printed = (lines) => Promise.all(lines.map(async (line) => (await parse(line)).print));
  const version = (await output(process.execPath, ['-p', 'require("./package.json").version'], { cwd: ROOT })).trim();
  for (const text of await printed(['version', '--version', '-version', '-v', '-V'])) expect(text).toBe(version);
  for (const text of await printed(['-h', '--help', '-help', 'help']))
    expect(text).toMatch(/Usage: kvfs COMMAND.*Examples:.*kvfs status \[PATH\].*CONSUL_HTTP_ADDR.*VAULT_TOKEN/s);
  for (const text of await printed(['sync -h', 'help sync', '-h sync', 'sync dir --nonsense -help']))
    expect(text).toMatch(/Usage: kvfs sync DIR.*Examples:.*--once.*KVFS_LOG_FILE.*VAULT_ADDR/s);
});

test.for(Object.keys(COMMANDS))('the examples in %s --help are valid, as a shell splits them', async (command) => {
  const { print } = await parse([command, '--help']);
  const examples = print.match(/(?<=^ {2}(?:source <\()?kvfs )[^|)\n]*/gm);
  const split = await sh(examples.map((example) => `printf '%s\\t' ${example}; echo`).join('\n'));
  for (const line of split.trim().split('\n')) expect((await parse(line.trim().split('\t'))).command).toBe(command);
});

test('a quoted ~ makes no directory of that name, and warnings reach the log', async () => {
  const [home, cwd] = [tempDir(), tempDir()];
  const args = ['sync', '-once', '--backend=Memory', '--log-file=~/log', '~/out'];
  expect((await kvfs(args, { cwd, env: { HOME: home, KVFS_PREFX: 'app' } })).code).toBe(0);
  expect(await sh('ls -A; cat ~/out/app/db/port; grep -c KVFS_PREFIX ~/log', cwd, { HOME: home })).toBe('5432\n1\n');
});
