import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { useConsul } from '../support/fixtures.js';
import { mountWatched } from '../support/slow-store.js';

const { O_CREAT, O_EXCL, O_RDWR, O_WRONLY } = constants;

/** What a generator may come up with. All but the first could have been typed, and the last is a known suffix. */
const DRAWS = ['q3Zk9x', 'config', 'Secret', 'sha256', 'apiKey', 'PUBLIC', 'NODE01', '202612', 'vsctmp'];

/** The names, flags and modes are those that strace shows. Ansible's are from its `atomic_move`. */
const PROGRAMS = [
  ['sed', 'sed%', O_RDWR, 0o600],
  ['perl', 'XX%', O_RDWR, 0o600],
  ['rsync', '.k.%', O_RDWR, 0o600],
  ['mktemp', 'tmp.%abcd', O_RDWR, 0o600],
  ['mktemp k.XXXXXX', 'k.%', O_RDWR, 0o600],
  ['mktemp new.XXXXXX', 'new.%', O_RDWR, 0o600],
  ['mktemp upload-XXXXXX.json', 'upload-%.json', O_RDWR, 0o600],
  ['mktemp XXXXXX.tmp', '%.tmp', O_RDWR, 0o600],
  ['patch', 'k.o%', O_WRONLY, 0o644],
  ['emacs', 'tmp%', O_RDWR, 0o600],
  ['Python', 'tmp%_a', O_RDWR, 0o600],
  ['Ansible', '.ansible_tmp%_ak', O_RDWR, 0o600],
  ['g_file_set_contents', 'k.%', O_RDWR, 0o666],
  ['gio save', '.goutputstream-%', O_WRONLY, 0o666],
];

test('no temporary file reaches the store, however its random part falls', async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old' });
  let saves = 0;
  for (const [program, template, access, mode] of PROGRAMS) {
    for (const name of DRAWS.map((draw) => template.replace('%', draw))) {
      const file = await fs.open(mount.path(name), access | O_CREAT | O_EXCL, mode);
      await file.write(`by ${program} in ${name}`);
      await file.close();
      await fs.rename(mount.path(name), mount.path('k'));
      expect(changes().slice(saves++), `${name} of ${program}`).toEqual(['cas k']);
      expect(await consul.all()).toEqual({ k: `by ${program} in ${name}` });
    }
  }
});

// Ansible's `atomic_move` does so.
test.for(['.ansible_tmpq_3k9zxak', 'k.config', 'upload-Zx81Qw.json'])(
  '%s from mkstemp may be closed empty and filled by name',
  async (name) => {
    const { consul, mount, changes } = await mountWatched({ k: 'old' });
    await (await fs.open(mount.path(name), O_RDWR | O_CREAT | O_EXCL, 0o600)).close();
    await fs.writeFile(mount.path(name), 'new');
    await fs.rename(mount.path(name), mount.path('k'));
    expect([await consul.all(), changes()]).toEqual([{ k: 'new' }, ['cas k']]);
  },
);

test('a private file that is only written, as by install, is stored at once', async () => {
  const { consul, mount } = await mountWatched({});
  await mount.sh('umask 077; echo x > password; install password private-key');
  expect(await consul.all()).toEqual({ password: 'x\n', 'private-key': 'x\n' });
});

test('a token for the key alone may create a temporary file whose random part is a word', async () => {
  const consul = await useConsul({ k: 'old' }, { acls: true });
  const mount = await consul.mount([], { token: (await consul.createToken({ '=k': 'write' })).secret });
  await fs.writeFile(mount.path('.k.config'), 'new', { flag: 'wx+', mode: 0o600 });
  await fs.rename(mount.path('.k.config'), mount.path('k'));
  expect(await consul.all()).toEqual({ k: 'new' });
});

// write-file-atomic opens with `w`, and its suffix is a hash of 32 bits.
test('a number after the name of a key is held, also if it is short or begins like a date', async () => {
  const { mount, changes } = await mountWatched({ k: 'old' });
  for (const name of ['k.1234567', 'k.2026122015']) {
    await fs.writeFile(mount.path(name), name);
    await fs.rename(mount.path(name), mount.path('k'));
  }
  expect(changes()).toEqual(['cas k', 'cas k']);
});
