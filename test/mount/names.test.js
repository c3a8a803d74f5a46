import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { consulClient } from '../support/consul.js';
import { useConsul } from '../support/fixtures.js';
import { send } from '../support/http.js';
import { runs } from '../support/property.js';
import { awkwardKeys } from '../tree/awkward-keys.js';

test('each awkward key is read, changed and removed under exactly one path', async () => {
  const consul = await useConsul();
  const mount = await consul.mount(['--cache-ttl', '0']);
  await fc.assert(
    fc.asyncProperty(awkwardKeys, async (keys) => {
      const dir = randomUUID();
      const client = consulClient(consul.address, `${consul.prefix}${dir}/`);
      await client.putAll(keys);
      const paths = (await mount.sh(`find ${dir} -type f -print0`)).split('\0').slice(0, -1);
      expect((await Promise.all(paths.map(mount.read))).sort()).toEqual(Object.values(keys).sort());
      for (const path of paths) await fs.appendFile(mount.path(path), '!');
      expect(await client.all()).toEqual(Object.fromEntries(Object.entries(keys).map(([k, v]) => [k, `${v}!`])));
      await mount.sh(`rm -r ${dir}`);
      expect(await client.all()).toEqual({});
    }),
    runs(12),
  );
});

test('a key and a directory of one name can both be read and copied', async () => {
  const consul = await useConsul({ 'from/svc': 'value', 'from/svc/port': '80' });
  const mount = await consul.mount();
  expect(await mount.sh('cat from/svc%kvfs-value from/svc/port; cp -r from to')).toBe('value80');
  expect(await consul.all()).toMatchObject({ 'to/svc': 'value', 'to/svc/port': '80' });
});

test('a//b is not a/b', async () => {
  const consul = await useConsul({ 'a/b': 'plain', 'a//b': 'odd' });
  expect(await (await consul.mount()).sh('cat a/%kvfs-name/b; echo new > a/%kvfs-name/b')).toBe('odd');
  expect(await consul.all()).toEqual({ 'a/b': 'plain', 'a//b': 'new\n' });
});

test('names that are not UTF-8 fail alone, with the cause', async () => {
  const consul = await useConsul({ good: 'x' });
  await send(consul.address, `/v1/kv/${consul.prefix}bad%FF`, { method: 'PUT', body: 'y' });
  const mount = await consul.mount();
  const { stdout, stderr } = await mount.trySh(`cat *; echo z > $'new\\xfe'`);
  expect(stdout).toBe('x');
  expect(stderr).toContain('Invalid or incomplete multibyte');
  await expect.poll(() => mount.stderr).toMatch(/path=.*bad.*not UTF-8/);
  expect(Object.keys(await consul.all())).toEqual(['bad\uFFFD', 'good']);
});
