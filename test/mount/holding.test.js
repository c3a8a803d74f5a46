import { expect, test } from 'vitest';
import { has } from '../support/drivers.js';
import { openFile, outcome, tempDir, useConsul, watching } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { mountWatched } from '../support/slow-store.js';

const NAMES = ['cert.sha256', 'oauth.apiKey', 'host.node01', 'db.PUBLIC', 'report.20261220', 'lonely.tmp', 'lonely~'];

test.for(['w', 'wx'])('names that people give to keys are stored at once, when opened with %s', async (flags) => {
  const consul = await useConsul({ cert: '', host: '', report: '' });
  const mount = await consul.mount();
  for (const name of NAMES) {
    const file = await openFile(mount.path(name), flags);
    await file.write('value');
    await file.sync();
    expect(await consul.get(name), name).toBe('value');
  }
});

test('appends from two mounts to a name that looks temporary all arrive', async () => {
  const consul = await useConsul({ deploys: '' });
  const mounts = await Promise.all([consul.mount(), consul.mount()]);
  const names = ['deploys.20261220', 'deploys.1766188800', 'deploys.tmp'];
  await Promise.all(mounts.map((mount, n) => mount.sh(`for name in ${names.join(' ')}; do echo ${n} >> $name; done`)));
  for (const name of names) expect((await consul.get(name)).split('\n').sort(), name).toEqual(['', '0', '1']);
});

test('an append makes a held file ordinary', async () => {
  const consul = await useConsul({ k: '' });
  const mount = await consul.mount();
  // While a writer has it open, its 2 s do not run.
  await openFile(mount.path('k.tmp'), 'w');
  await mount.sh('echo one > k.tmp');
  expect(await consul.get('k.tmp')).toBeUndefined();
  await mount.sh('echo two >> k.tmp');
  expect(await consul.get('k.tmp')).toBe('one\ntwo\n');
});

test('of two mounts that create NAME.lock exclusively, one is refused at once', async () => {
  const consul = await useConsul({ k: '' });
  const mounts = await Promise.all([consul.mount(), consul.mount()]);
  for (let round = 0; round < 10; round++) {
    const opened = await Promise.all(mounts.map((mount) => outcome(openFile(mount.path(`${round}.lock`), 'wx'))));
    expect(opened.filter((result) => result === 'EEXIST')).toHaveLength(1);
  }
});

test("GNU patch's temporary file does not reach the store", async () => {
  const { consul, mount, changes } = await mountWatched({ k: 'old\n' }, [], { flags: 42 });
  await mount.sh(`printf -- '--- k\\n+++ k\\n@@ -1 +1 @@\\n-old\\n+new\\n' | patch -s k`, { TMPDIR: tempDir() });
  await mount.stop();
  expect([await consul.all(), (await consul.pair('k')).Flags, changes()]).toEqual([{ k: 'new\n' }, '42', ['cas k']]);
});

test('a reader does not keep a file held', async () => {
  const consul = await useConsul({ k: '' });
  const mount = await consul.mount();
  await mount.sh('echo held > k.tmp');
  const reader = await openFile(mount.path('k.tmp'));
  await watching(
    () => mount.read('k.tmp'),
    () => until(() => consul.get('k.tmp')),
  );
  expect(await reader.readFile('utf8')).toBe('held\n');
});

test('--scratch none stores every name, and deletes at every unlink', async () => {
  const { mount, changes } = await mountWatched({ k: 'old' }, ['--scratch', 'none']);
  await mount.sh('echo x > .k.swp; echo x > k.tmp; mv k k~; install /dev/null k.tmp; cat k.tmp');
  // Without its caller, an empty file is stored at its release, which nobody waits for.
  if (!has('callers')) await expect.poll(changes).toHaveLength(6);
  expect(changes()).toEqual(['cas .k.swp', 'cas k.tmp', 'cas k~', 'delete-cas k', 'delete-cas k.tmp', 'cas k.tmp']);
});

test('a rename to a name that only looks temporary is carried out at once', async () => {
  const consul = await useConsul({ cert: 'x' });
  await (await consul.mount()).sh('mv cert cert.sha256');
  expect(await consul.all()).toEqual({ 'cert.sha256': 'x' });
});
