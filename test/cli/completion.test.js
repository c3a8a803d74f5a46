import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseCommandLine } from '../../src/cli/parse.ts';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { output, startOnTerminal } from '../support/processes.js';

/** What is typed before Tab, and the last argument that it gives. */
const CASES = [
  ['unm', 'unmount'],
  ['mount --stale', '--stale-if-error'],
  ['sync --on-change x --onc', '--once'],
  ['mount --backend va', 'vault'],
  ['edit --format=ya', '--format=yaml'],
  ['mount --read-only my', 'my mount'],
  ['umount my', 'my mount'],
  ['sync deep/er', 'deep/er-dir'],
  ['doctor --token-file to', 'token.txt'],
  ['doctor --ca-cert=to', '--ca-cert=token.txt'],
  ['completion fi', 'fish'],
  ['exec --fail', '--fail-if-empty'],
  ['exec --prefix app -- printen', 'printenv'],
  ['exec -- cat to', 'token.txt'],
];

async function prepare(args, env) {
  const dir = tempDir();
  for (const name of ['my mount', 'deep/er-dir']) mkdirSync(join(dir, name), { recursive: true });
  for (const name of ['token.txt', 'my file', 'deep/er-file']) writeFileSync(join(dir, name), '');
  writeFileSync(join(dir, '_kvfs'), (await kvfs(['completion', ...args], { env })).stdout);
  return dir;
}

test.for([
  ['bash', ['bash', '--norc'], ['bash'], '. ./_kvfs'],
  ['zsh', ['zsh', '-f'], ['zsh'], 'autoload compinit; compinit -u -D; . ./_kvfs'],
  ['zsh, from fpath and by $SHELL', ['zsh', '-f'], [], 'fpath+=$PWD; autoload compinit; compinit -u -D'],
])('Tab completes commands, flags, choices and paths in %s', async ([, shell, args, load]) => {
  const dir = await prepare(args, { SHELL: '/usr/bin/zsh' });
  const terminal = stopAtEnd(startOnTerminal(shell, { cwd: dir, env: { HOME: dir } }));
  const results = () => [...terminal.stdout.matchAll(/got <(.*?)\/?>/g)].map(([, word]) => word);
  // A line editor asks for bracketed paste once it has the terminal, and keys that come earlier may be lost.
  const isAtPrompt = (count) => expect.poll(() => terminal.stdout.split('got <')[count] ?? '').toContain('[?2004h');
  await isAtPrompt(0);
  terminal.type(`${load}; kvfs() { printf 'got %s\\n' "<\${@: -1}>"; }; kvfs ready\r`);
  for (const [index, [typed]] of CASES.entries()) {
    await isAtPrompt(index + 1);
    terminal.type(`kvfs ${typed}\t\r`);
  }
  await isAtPrompt(CASES.length + 1);
  terminal.type('exit\r');
  await terminal.ended;
  expect(results().slice(1)).toEqual(CASES.map(([, word]) => word));
});

test('fish completes the same', async () => {
  const dir = await prepare(['fish']);
  const script = 'function kvfs; end; source _kvfs; for line in $argv; complete -C "kvfs $line" | cut -f1; end';
  const typed = CASES.map(([line]) => line);
  const printed = await output('fish', ['--no-config', '-c', script, ...typed], { cwd: dir, env: { HOME: dir } });
  expect(printed.trim().split(/\/?\n/)).toEqual(CASES.map(([, word]) => word));
});

test('a script that yargs generated still gets its answers', async () => {
  const { print } = await parseCommandLine(['--get-yargs-completions', 'kvfs', 'mount', '--stale'], {});
  expect(print).toContain('--stale-if-error');
});
