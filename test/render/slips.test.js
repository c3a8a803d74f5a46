import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadTargets } from '../../src/render/targets.ts';
import { tempDir, tempFile } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { templateArgs } from '../support/templates.js';

test.for([
  [['SOURCE'], 'is not SOURCE:NAME'],
  [['SOURCE:'], 'is not SOURCE:NAME'],
  [['SOURCE:app.conf:nginx -s reload'], '--on-change'],
  [['SOURCE:/etc/app.conf'], 'absolute'],
  ...['../app', 'a/../b', 'a//b', 'a/', '..data', '.kvfs/status', 'x'.repeat(256)].map((name) => [
    [`SOURCE:${name}`],
    'cannot be a file',
  ]),
  [['SOURCE:a', 'SOURCE:./a'], 'twice'],
  [['SOURCE:a/b', 'SOURCE:a'], 'both a file and a directory'],
  [['/nonexistent/app.tpl:a'], 'cannot read the template'],
  [['/dev/zero:a'], 'larger than 1 MiB'],
])('--template %j is refused', async ([specs, cause]) => {
  const source = tempFile('text');
  await expect(loadTargets(specs, (path) => path.replace('SOURCE', source))).rejects.toThrow(cause);
});

test.for([
  ['\n{{ service "web" }}', [], /line 2: .*catalog/],
  [
    '{{ secret "secret/a" }}',
    ['--address', '127.0.0.1:1'],
    /--address applies to --backend consul.*Add --backend vault/,
  ],
  ['{{ key "a" }}', ['--backend', 'memory'], /the backend memory has no effect. Use --backend consul/],
  ['{{ key "a" }}', ['--exclude', 'a'], /--exclude has no effect/],
])('%j with %j is refused before anything is written', async ([text, flags, cause]) => {
  const dir = tempDir();
  const { code, stderr } = await kvfs(['sync', dir, ...flags, ...templateArgs({ app: text })]);
  expect([code > 0, stderr, readdirSync(dir)]).toEqual([true, expect.stringMatching(cause), []]);
});
