import { readdirSync } from 'node:fs';
import { expect, inject, test } from 'vitest';
import { tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { freePorts, run } from '../support/processes.js';

const { open, guarded } = inject('consul');
const rows = (stdout) => stdout.trim().replace(/ +/g, ' ').split('\n');

test('doctor says where each setting came from, shows no token, and leaves no trial mount behind', async () => {
  const consul = await useConsul({ 'app/key': 'x' }, { acls: true });
  const { secret } = await consul.createToken({ '': 'read' });
  const [file, TMPDIR] = [tempFile(secret), tempDir()];
  const env = { CONSUL_HTTP_ADDR: guarded, KVFS_TOKEN_FILE: file, KVFS_PREFIX: `${consul.prefix}apq`, TMPDIR };
  const { code, stdout } = await kvfs(['doctor', '--timeout', '30'], { env });
  expect(rows(stdout)).toEqual(
    expect.arrayContaining([
      'uses backend consul (default)',
      `uses address ${guarded} (from CONSUL_HTTP_ADDR)`,
      `uses token the file "${file}" (from KVFS_TOKEN_FILE)`,
      `uses prefix ${consul.prefix}apq (from KVFS_PREFIX)`,
      'uses timeout 30s (from --timeout)',
      expect.stringMatching(/^ok FUSE /),
      `ok connection Consul at ${guarded} answers`,
      expect.stringContaining(`Did you mean --prefix "${consul.prefix}app"?`),
    ]),
  );
  expect([code, stdout.includes(secret), readdirSync(TMPDIR)]).toEqual([0, false, []]);
});

test('doctor says what is wrong, for each address', async () => {
  const [port] = await freePorts(1);
  const addresses = [open, guarded, `127.0.0.1:${port}`].flatMap((one) => ['--address', one]);
  const { code, stdout } = await kvfs(['doctor', ...addresses]);
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/ok +connection.*FAIL token .*--token-file.*FAIL connection .*refused/s),
  ]);
});

test('without CAP_SYS_ADMIN, mount fails and so does doctor', async () => {
  const limited = (...words) => {
    const drop = ['setpriv', '--bounding-set=-sys_admin', '--inh-caps=-sys_admin'];
    const [program, ...args] = inSandbox('', [...drop, ...KVFS, ...words, '--backend', 'memory']);
    return run(program, args);
  };
  const [mounting, doctor] = await Promise.all([limited('mount', tempDir()), limited('doctor')]);
  expect([mounting.code, doctor.code]).toEqual([1, 1]);
  expect(doctor.stdout).toMatch(/^FAIL FUSE .*lacks CAP_SYS_ADMIN.*kvfs sync/m);
});
