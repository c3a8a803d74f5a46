import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { doubtAbout } from '../../src/store/globs.ts';
import { ancestorsOf, dirOf } from '../../src/store/keys.ts';
import { select } from '../../src/store/selection.ts';
import { tempDir } from '../support/fixtures.js';
import { output } from '../support/processes.js';

const KEYS = [
  ...['a.key', 'a.keys', '.hidden.key', 'db', '#1', 'x/db', 'x/a.key', 'line\nbreak/a.key', 'new\nline.key'],
  ...['app/db/host', 'app/db/tls/a.key', 'app/url', 'apple/url', 'x/app/url', 'x/.dot/db/é'],
];
const PATTERNS = [
  ...['*.key', 'db', 'db/', '/db', 'app', '/app/', 'app/*', 'app/**', 'app/db', '*/url', '**/db/*', 'app/**/a.key'],
  ...['a.ke?', '[a-b].key', '*', '**', '*/*', '\\#1', 'app*', 'x/*/db', 'nothing'],
];

test('a pattern matches the keys that git ignores for it, and no directory on the way to one is left out', async () => {
  const dir = tempDir();
  for (const key of KEYS) {
    mkdirSync(dirname(join(dir, key)), { recursive: true });
    writeFileSync(join(dir, key), '');
  }
  await output('git', ['init', '-q'], { cwd: dir });
  for (const pattern of PATTERNS) {
    const ignored = await output('git', ['ls-files', '-z', '--others', '--ignored', '-x', pattern], { cwd: dir });
    const matched = ignored.split('\0').filter(Boolean).sort();
    const [including, excluding] = [select({ include: [pattern] }, ''), select({ exclude: [pattern] }, '')];
    expect(KEYS.filter(including.has).sort(), pattern).toEqual(matched);
    expect(KEYS.filter((key) => !excluding.has(key)).sort(), pattern).toEqual(matched);
    for (const { has, mayHaveIn, mayHaveBelow } of [including, excluding]) {
      const cutOff = (key) => ![...ancestorsOf(key)].every(mayHaveBelow) || !mayHaveIn(dirOf(key));
      expect(KEYS.filter(has).filter(cutOff), pattern).toEqual([]);
    }
  }
});

test('segments that no file system has do not get round an exclusion', () => {
  const { has } = select({ exclude: ['*.key', 'private/*'] }, 'root/');
  const odd = ['a//b.key', './b.key', 'a/../b.key', '/b.key', 'private/..', 'private//x', 'private/'];
  expect([...odd, 'a/../b'].filter((key) => has(`root/${key}`))).toEqual(['a/../b']);
});

test('braces give alternatives, --exclude wins, and directories without a match are not entered', () => {
  const { has, mayHaveBelow } = select({ include: ['./app/{db,url}'], exclude: ['tls'] }, '');
  expect(KEYS.filter(has)).toEqual(['app/db/host', 'app/url']);
  expect(['app/', 'app/db/', 'app/db/tls/', 'app/other/', 'x/'].filter(mayHaveBelow)).toEqual(['app/', 'app/db/']);
});

test('patterns that are probably slips are refused or doubted', () => {
  expect(() => select({ include: ['!*.key'] }, '')).toThrow('does not negate');
  const slips = ['secret/app/db', '+/db', '.*\\.key$', '*.key,*.pem', '"*.key"'];
  const fine = ['db', '*.{key,pem}', '.*', '.*.swp', 'c++/x'];
  expect([...slips, ...fine].filter((pattern) => doubtAbout(pattern, 'secret/app/'))).toEqual(slips);
});
