import { randomUUID } from 'node:crypto';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mount, proxyTo, stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { isMounted, kvfs, startKvfs } from '../support/kvfs.js';
import { IS_ROOT } from '../support/namespaces.js';
import { listenForNotices } from '../support/notices.js';
import { findOnPath } from '../support/processes.js';

/** A PATH as in the image, which has no systemd-notify. */
function bareBin() {
  const bin = tempDir();
  for (const name of ['env', 'fusermount3', 'fusermount']) symlinkSync(findOnPath(name), join(bin, name));
  return bin;
}

test.for([
  ['mount', 'a path'],
  ['sync', 'an abstract socket'],
])('without systemd-notify, %s announces at %s that files can be read', async ([command, kind]) => {
  const [consul, dir] = [await useConsul({ key: 'x' }), tempDir()];
  const NOTIFY_SOCKET = kind === 'a path' ? join(tempDir(), 'socket') : `@${randomUUID()}`;
  const listener = await listenForNotices(NOTIFY_SOCKET, join(dir, 'key'));
  const service = stopAtEnd(startKvfs([command, dir, ...consul.args()], { env: { PATH: bareBin(), NOTIFY_SOCKET } }));
  await expect.poll(() => listener.stdout).toBe('listening\nREADY=1\nSTATUS=Ready\nread x\n');
  expect(await service.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('warn') });
});

test.skipIf(!IS_ROOT)('with systemd-notify, a mount by root loads no native code', async () => {
  const bin = bareBin();
  writeFileSync(join(bin, 'systemd-notify'), `#!/bin/sh\necho "$1" > ${bin}/told`, { mode: 0o755 });
  writeFileSync(join(bin, 'told'), '');
  const env = { PATH: bin, NOTIFY_SOCKET: join(bin, 'socket') };
  const mounted = await mount(['--backend', 'memory', '--driver', 'kernel'], { env });
  await expect.poll(() => readFileSync(join(bin, 'told'), 'utf8')).toBe('READY=1\n');
  await mounted.read('greeting');
  expect(readFileSync(`/proc/${mounted.child.pid}/maps`, 'utf8')).not.toMatch(/\.node$/m);
  expect((await mounted.stop()).stderr).not.toContain('NOTIFY_SOCKET');
});

test.for([
  ['nobody listens', () => join(tempDir(), 'socket'), 'no such file'],
  ['it is no address', () => 'relative', 'an absolute path or @NAME'],
])('a NOTIFY_SOCKET where %s gives a warning, and the files are served', async ([, name, cause]) => {
  const mounted = await mount(['--backend', 'memory'], { env: { PATH: bareBin(), NOTIFY_SOCKET: name() } });
  await expect.poll(() => mounted.stderr).toMatch(new RegExp(`cannot announce readiness.*${cause}`));
  expect(await mounted.read('app/db/port')).toContain('5432');
  expect((await mounted.stop()).code).toBe(0);
});

test.for(['mount', 'sync'])('%s --wait is ready only once the store answers, and has keys', async (command) => {
  const [consul, dir, NOTIFY_SOCKET] = [await useConsul(), tempDir(), join(tempDir(), 'socket')];
  const proxy = await proxyTo(consul.address);
  proxy.fault = () => 'reset';
  const listener = await listenForNotices(NOTIFY_SOCKET, join(dir, 'key'));
  const args = [command, dir, '--wait', '--fail-if-empty', ...consul.args(proxy.address)];
  const service = stopAtEnd(startKvfs(args, { env: { PATH: bareBin(), NOTIFY_SOCKET } }));
  await expect.poll(() => listener.stdout).toContain('STATUS=Waiting: cannot reach Consul');
  proxy.fault = () => undefined;
  await expect.poll(() => listener.stdout).toContain('--fail-if-empty');
  expect(listener.stdout).not.toContain('READY');
  await consul.put('key', 'x');
  await expect.poll(() => listener.stdout, { timeout: 60_000 }).toContain('READY=1\nSTATUS=Ready\nread x\n');
  expect([(await service.stop()).code, isMounted(dir)]).toEqual([0, false]);
});

test('--wait ends at wrong usage, and at a signal, which fails only --once', async () => {
  const [consul, dir] = [await useConsul(), tempDir()];
  expect((await kvfs(['mount', dir, '--wait', '--address', 'ftp://127.0.0.1'])).code).toBe(2);
  const stopped = async (...args) => {
    const waiting = stopAtEnd(startKvfs([...args, tempDir(), '--wait', '--fail-if-empty', ...consul.args()]));
    await expect.poll(() => waiting.stderr).toContain('will keep trying');
    return (await waiting.stop()).code;
  };
  expect(await Promise.all([stopped('mount'), stopped('sync', '--once')])).toEqual([0, 1]);
});
