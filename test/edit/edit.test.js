import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { vim } from '../support/editors.js';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { KVFS, kvfs, startKvfs } from '../support/kvfs.js';
import { shellWord, startOnTerminal, until } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const ENV = { VAULT_TOKEN: 'root' };

const edit = (store, key, EDITOR, more = [], env = {}) =>
  kvfs(['edit', key, ...store.args(), ...more], {
    env: { ...ENV, XDG_RUNTIME_DIR: tempDir('/dev/shm'), EDITOR, ...env },
  });

/** Runs `kvfs edit` with the test as the person at the editor. */
function editByHand(store, key, { onTerminal = false } = {}) {
  const [signs, runtime] = [tempDir(), tempDir('/dev/shm')];
  const script = `cd ${signs}; echo "$1" > next; mv next opened; until [ -e closed ]; do sleep 0.02; done; rm closed`;
  const env = { ...ENV, XDG_RUNTIME_DIR: runtime, EDITOR: `exec sh -c ${shellWord(script)} editor` };
  const args = ['edit', key, ...store.args()];
  const editor = stopAtEnd(onTerminal ? startOnTerminal([...KVFS, ...args], { env }) : startKvfs(args, { env }));
  const opened = join(signs, 'opened');
  return Object.assign(editor, {
    leftovers: () => readdirSync(runtime),
    file: () => until(() => existsSync(opened) && readFileSync(opened, 'utf8').trim()),
    async save(change) {
      const file = await editor.file();
      writeFileSync(file, change(readFileSync(file, 'utf8')));
      writeFileSync(opened, '');
      writeFileSync(join(signs, 'closed'), '');
    },
  });
}

describe('on Consul', () => {
  test('real vim saves once, and the flags stay', async () => {
    const consul = await useConsul();
    await consul.put('app/key', 'old\n', 'flags=42');
    const VISUAL = [...vim(''), '-es', '-c', 's/old/new/', '-c', 'wq'].map(shellWord).join(' ');
    const place = `(Consul at ${consul.address}, below "${consul.prefix}")`;
    expect(await edit(consul, 'app/key', 'false', [], { VISUAL })).toEqual({
      code: 0,
      stdout: `saved "app/key": 4 bytes, were 4 ${place}\n`,
      stderr: `opening "app/key" ${place}\n`,
    });
    expect(await consul.pair('app/key')).toMatchObject({ bytes: Buffer.from('new\n'), Flags: '42' });
  });

  test('a missing key is created, and its name is only text', async () => {
    const consul = await useConsul();
    expect((await edit(consul, '$(exit 1); a b', 'echo new >')).code).toBe(0);
    expect(await consul.all()).toEqual({ '$(exit 1); a b': 'new\n' });
  });

  test.for([
    ['no change', 'true', 0, /no change/],
    ['an editor that fails', `sh -c 'echo new > "$0"; exit 3'`, 1, /status 3, so nothing was saved/],
    ['a missing editor', 'no-such-editor', 1, /cannot run the editor.*Set VISUAL or EDITOR/],
    ['a value that is too large', 'head -c 600K /dev/zero >', 1, /--max-value-size.*kept in/],
  ])('%s writes nothing', async ([, editor, code, message]) => {
    const consul = await useConsul({ key: 'old' });
    const before = await consul.pair('key');
    const result = await edit(consul, 'key', editor);
    expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(message)]);
    expect(await consul.pair('key')).toEqual(before);
  });

  test('a read-only token is refused before the editor opens', async () => {
    const consul = await useConsul({ key: 'old' }, { acls: true });
    const env = { CONSUL_HTTP_TOKEN: (await consul.createToken({ '': 'read' })).secret };
    expect(await edit(consul, 'key', 'echo opened', [], env)).toMatchObject({ code: 1, stdout: '' });
  });

  test.for(['SIGINT', 'SIGTERM', 'SIGHUP', 'a save'])('the file is private, and gone after %s', async (ending) => {
    const editor = editByHand(await useConsul({ key: 'old' }), 'key');
    const file = await editor.file();
    expect([file, dirname(file)].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700]);
    if (ending === 'a save') await editor.save(() => 'new');
    else editor.child.kill(ending);
    expect([(await editor.ended).code, editor.leftovers()]).toEqual([ending === 'a save' ? 0 : 1, []]);
  });

  test('without XDG_RUNTIME_DIR the file is still in memory', async () => {
    const { stdout } = await edit(await useConsul(), 'key', 'stat -f -c %T', [], { XDG_RUNTIME_DIR: '' });
    expect(stdout).toMatch(/^tmpfs\n/);
  });

  test('changes to different lines are merged', async () => {
    const consul = await useConsul({ key: 'a\nb\nc\n' });
    const editor = editByHand(consul, 'key');
    await editor.file();
    await consul.put('key', 'a\nb\ntheirs\n');
    await editor.save((text) => text.replace('a', 'mine'));
    expect((await editor.ended).stdout).toContain("merged with someone else's change");
    expect(await consul.get('key')).toBe('mine\nb\ntheirs\n');
  });

  test('a clash reopens the editor with both versions, until the markers are gone', async () => {
    const consul = await useConsul({ key: 'a\n' });
    const editor = editByHand(consul, 'key', { onTerminal: true });
    await editor.file();
    await consul.put('key', 'theirs\n');
    await editor.save(() => 'mine\n');
    await editor.save((text) => {
      expect(text).toMatch(
        /^# kvfs: Not saved: someone else changed the same lines.*<<<\n?.*mine\n=======\ntheirs\n>>>/s,
      );
      return `${text}more\n`;
    });
    await editor.save((text) => {
      expect(text).toContain('the conflict markers are still there');
      return text.replace(/^[<=>].*\n/gm, '');
    });
    expect([(await editor.ended).code, await consul.get('key')]).toEqual([0, 'mine\ntheirs\nmore\n']);
  });
});

describe('on Vault', () => {
  test.for(['json', 'yaml'])('the summary names fields and no values, as %s', async (format) => {
    const kv = await vault.engine({ db: { password: 'old', gone: 'x', list: [1] } });
    const result = await edit(kv, 'db', `echo '{"password": "new", "list": [1], "user": "app"}' >`, [
      '--format',
      format,
    ]);
    const place = `(Vault at ${vault.address}, below "${kv.name}/")`;
    expect(result.stdout).toBe(`saved "db": removed "gone", changed "password", added "user" ${place}\n`);
    expect([await kv.get('db'), await kv.version('db')]).toEqual([{ password: 'new', list: [1], user: 'app' }, 2]);
  });

  async function twoPeople(theirs, mine, options) {
    const kv = await vault.engine({ db: { a: 'a0', b: 'b0' } });
    const [first, second] = [editByHand(kv, 'db'), editByHand(kv, 'db', options)];
    await second.file();
    await first.save((text) => text.replace(...theirs));
    expect((await first.ended).code).toBe(0);
    await second.save((text) => text.replace(...mine));
    return { kv, second };
  }

  test('two people who edit different fields keep both changes', async () => {
    const { kv, second } = await twoPeople(['a0', 'a1'], ['b0', 'b2']);
    expect([(await second.ended).code, await kv.get('db')]).toEqual([0, { a: 'a1', b: 'b2' }]);
  });

  test('on the same field, without a terminal, the second is told where the edit is kept', async () => {
    const { kv, second } = await twoPeople(['a0', 'a1'], ['a0', 'a2']);
    const { code, stderr } = await second.ended;
    expect([code, await kv.get('db')]).toEqual([1, { a: 'a1', b: 'b0' }]);
    const [, kept] = /someone else also changed "a". Your edit is kept in (.*)\n/.exec(stderr);
    expect(readFileSync(kept, 'utf8')).toContain('a2');
  });

  test('on the same field, at a terminal, the second sees both and decides', async () => {
    const { kv, second } = await twoPeople(['a0', 'a1'], ['a0', 'a2'], { onTerminal: true });
    await second.save((text) => {
      expect(readFileSync(/Their version is in (.*)/.exec(text)[1], 'utf8')).toContain('a1');
      return text.replace('a2', 'a3');
    });
    expect([(await second.ended).code, await kv.get('db')]).toEqual([0, { a: 'a3', b: 'b0' }]);
  });

  test('a syntax error reopens the editor, and points at the line as it is shown', async () => {
    const kv = await vault.engine();
    const editor = editByHand(kv, 'new', { onTerminal: true });
    await editor.save(() => '{\n"a": oops\n}');
    await editor.save((text) => {
      expect(text.split('\n')[Number(/invalid JSON .* at line (\d+)/.exec(text)[1]) - 1]).toContain('oops');
      return text.replace('oops', '1');
    });
    expect([(await editor.ended).code, await kv.get('new')]).toEqual([0, { a: 1 }]);
  });
});
