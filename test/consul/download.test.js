import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fromRelease } from '../support/downloads.js';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { sh } from '../support/processes.js';

test('a release archive is unpacked only if its checksum matches', async () => {
  const dir = tempDir();
  await sh('echo program > consul; zip -qm release.zip consul', dir);
  let archive = readFileSync(join(dir, 'release.zip'));
  const sum = createHash('sha256').update(archive).digest('hex');
  const sums = ['amd64', 'arm64'].map((arch) => `${sum}  consul_1.0.0_linux_${arch}.zip\n`).join('');
  const server = createServer(({ url }, response) => response.end(url.endsWith('SHA256SUMS') ? sums : archive));
  const release = { base: stopAtEnd(await serve(server)).address, version: '1.0.0' };

  expect(readFileSync(await fromRelease(join(dir, 'good'), release), 'utf8')).toBe('program\n');
  archive = Buffer.concat([archive, Buffer.from('!')]);
  await expect(fromRelease(join(dir, 'bad'), release)).rejects.toThrow('does not match its checksum');
  expect(existsSync(join(dir, 'bad'))).toBe(false);
});
