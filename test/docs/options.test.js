import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ALL_BACKENDS } from '../../src/backends/registry.ts';
import { flagOf } from '../../src/base/option.ts';
import { COMMANDS, optionsOf, usageOf } from '../../src/cli/commands.ts';
import { parseCommandLine } from '../../src/cli/parse.ts';
import { ROOT, sh } from '../support/processes.js';

const FILE = join(ROOT, 'docs/options.md');
const MARK = '<!-- The rest is made from src/cli: npx vitest run docs --update -->\n';

const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |\n`).join('');

function reference() {
  const commands = Object.entries(COMMANDS);
  const seen = new Set();
  const sections = commands.flatMap(([, { groups }]) =>
    Object.entries(groups).flatMap(([heading, options]) => {
      const rows = Object.entries(options)
        .filter(([name]) => !seen.has(name) && seen.add(name))
        .map(([name, { kind, alias, describe, expects }]) => [
          [flagOf(name), alias].flatMap((flag) => (flag ? `\`--${flag}\`` : [])).join(', '),
          describe,
          kind === 'switch'
            ? ''
            : expects.replace(/^a value$|, such as .*|^one of /, (part) => (part === 'a value' ? 'text' : '')),
          commands.flatMap(([command]) => (name in optionsOf(command) ? command : [])).join(', '),
        ]);
      return rows.length > 0
        ? `\n## ${heading} options\n\n${table(['Option', 'Meaning', 'Takes', 'Commands'], rows)}`
        : [];
    }),
  );
  const usage = commands.map(([command, { alias, describe }]) => [
    `\`kvfs ${usageOf(command)}\``,
    alias ? `${describe}. Also \`${alias}\`` : describe,
  ]);
  const variables = ALL_BACKENDS.flatMap(([, { title, variables = {} }]) =>
    Object.entries(variables).map(([setting, names]) => [
      title,
      setting,
      names.map((name) => `\`${name}\``).join(', '),
    ]),
  );
  return [
    `\n## Commands\n\n${table(['Command', 'Meaning'], usage)}`,
    ...sections,
    `\n## Variables of the official CLIs\n\n${table(['Store', 'Setting', 'Variables'], variables)}`,
  ].join('');
}

test('docs/options.md is up to date', async () => {
  const [written] = readFileSync(FILE, 'utf8').split(MARK);
  await expect(written + MARK + reference()).toMatchFileSnapshot(FILE);
});

test.for(Object.keys(COMMANDS))('%s --help shows just the options that the reference gives it', async (command) => {
  const { print } = await parseCommandLine([command, '--help'], {});
  const shown = print.match(/(?<=^ {2,6})--[\w-]+/gm).filter((flag) => !/^--(help|version)$/.test(flag));
  const rows = [
    ...readFileSync(FILE, 'utf8')
      .split(MARK)[1]
      .matchAll(/^\| `(--[\w-]+)`.*\| ([\w, ]+) \|$/gm),
  ];
  expect(shown.sort()).toEqual(
    rows.flatMap(([, flag, used]) => (used.split(', ').includes(command) ? flag : [])).sort(),
  );
});

test('--help lists the variables that the backends read, and no others', async () => {
  const read = await sh(
    `grep --exclude=backend.ts -rhoE "'(CONSUL|VAULT|BAO|NOMAD)_[A-Z_]+'" src/backends | tr -d "'"`,
    ROOT,
  );
  const family = (names) => [...new Set(names.map((name) => name.replace(/^BAO_/, 'VAULT_')))].sort();
  const { print } = await parseCommandLine(['mount', '--help'], {});
  expect(family(print.match(/\b(CONSUL|VAULT|BAO|NOMAD)_[A-Z_]+/g))).toEqual(family(read.trim().split('\n')));
});
