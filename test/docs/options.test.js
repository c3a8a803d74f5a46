import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS, optionsOf } from '../../src/cli/commands.ts';
import { flagOf } from '../../src/cli/option.ts';
import { kvfs } from '../support/kvfs.js';
import { ROOT } from '../support/processes.js';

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
  const usage = commands.map(([command, { operand = '', describe }]) => [
    `\`${`kvfs ${command} ${operand.toUpperCase()}`.trim()}\``,
    describe,
  ]);
  return `\n## Commands\n\n${table(['Command', 'Meaning'], usage)}${sections.join('')}`;
}

test('docs/options.md is up to date', async () => {
  const [written] = readFileSync(FILE, 'utf8').split(MARK);
  await expect(written + MARK + reference()).toMatchFileSnapshot(FILE);
});

test.for(Object.keys(COMMANDS))('%s --help shows just the options that the reference gives it', async (command) => {
  const { stdout } = await kvfs([command, '--help']);
  const shown = stdout.match(/(?<=^ +)--[\w-]+(?=,| {2}| [A-Z])/gm).filter((flag) => !/^--(help|version)$/.test(flag));
  const rows = [...readFileSync(FILE, 'utf8').matchAll(/^\| `(--[\w-]+)`.*\| ([\w, ]+) \|$/gm)];
  expect(shown.sort()).toEqual(
    rows.flatMap(([, flag, used]) => (used.split(', ').includes(command) ? flag : [])).sort(),
  );
});
