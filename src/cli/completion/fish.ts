import { commandWords, type CommandWords } from './words.js';

const OPERANDS = {
  directory: '(__fish_complete_directories (commandline -ct))',
  command: `(contains -- -- (commandline -opc); and complete -C (commandline -cp | string replace -r '^.*? -- ' ''))`,
};

export function fishScript(): string {
  return [
    '# Completion for kvfs. In ~/.config/fish/config.fish: kvfs completion fish | source',
    'complete -c kvfs -f',
    "complete -c kvfs -l help -d 'Show help'",
    "complete -c kvfs -n __fish_use_subcommand -a 'help version'",
    ...commandWords().flatMap(linesOf),
  ].join('\n');
}

function linesOf({ name, names, describe, takes, flags }: CommandWords): string[] {
  const within = `complete -c kvfs -n '__fish_seen_subcommand_from ${names.join(' ')}'`;
  const operands = typeof takes === 'string' ? OPERANDS[takes] : takes?.join(' ');
  return [
    `complete -c kvfs -n __fish_use_subcommand -a ${name} -d ${fishQuote(describe)}`,
    ...(operands === undefined ? [] : [`${within} -a ${fishQuote(operands)}`]),
    ...flags.map(({ name: flag, kind, summary, choices, isPath }) => {
      const value = isPath ? ' -r -F' : choices ? ` -x -a ${fishQuote(choices.join(' '))}` : ' -x';
      return `${within} -l ${flag}${kind === 'switch' ? '' : value} -d ${fishQuote(summary)}`;
    }),
  ];
}

function fishQuote(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}
