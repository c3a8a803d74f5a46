import { expandHome } from '../base/accounts.js';
import { closest, squash } from '../base/closest.js';
import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { COMMANDS, usageOf, type Command } from './commands.js';
import type { Settings } from './options.js';

/** Checks a command's positional arguments, and gives the one that it takes. */
export function readOperand(name: string, operands: string[], settings: Settings, env: NodeJS.ProcessEnv): string {
  const { operand, isOptional, takes } = COMMANDS[name] as Command;
  const wrong = (problem: string): UsageError => new UsageError(`${problem} See "kvfs ${name} --help".`);
  const [given] = operands;
  // The extra ones are not shown, since one may be a token or a value.
  if (takes !== 'command' && operands.length > (operand === undefined ? 0 : 1))
    throw wrong(`too many arguments for "kvfs ${usageOf(name)}". ${hintForExtra(name, settings)}`.trim());
  if (given === undefined) {
    if (operand === undefined || isOptional) return '';
    throw wrong(`name the ${operand}: it is required, as in "kvfs ${usageOf(name)}".`);
  }
  if (given === '') throw wrong(`the ${operand} is empty. If it comes from a variable, check that it is set.`);
  if (takes === undefined || takes === 'command') return given;
  if (takes === 'directory') {
    if (!/^\$(\w+|\{\w+\}|\(\w+\))(\/|$)/.test(given)) return expandHome(given, env);
    throw wrong(`the variable in ${quote(given)} was not expanded. Give the path itself, or start it with "./".`);
  }
  if (takes.includes(squash(given))) return squash(given);
  const meant = closest(given, takes);
  throw wrong(
    `the ${operand} is ${quote(given)}, but must be one of ${takes.join(', ')}.${meant ? ` Did you mean ${meant}?` : ''}`,
  );
}

function hintForExtra(name: string, { include, exclude }: Settings): string {
  if (include ?? exclude) return 'Quote each pattern, so that the shell leaves it alone, and give each its own flag.';
  if (name === 'edit') return 'The value is typed in the editor, and the store is chosen with --backend.';
  return ['mount', 'sync', 'doctor'].includes(name) ? 'Choose the store with --backend and --prefix.' : '';
}
