import { closest, squash } from '../base/closest.js';
import { UsageError } from '../base/errors.js';
import { parseSwitch, parseValue, type Options } from '../base/option.js';
import { quote } from '../base/quote.js';
import { COMMANDS, optionsOf, usageOf } from './commands.js';
import { findFlag, unknownFlag, type Flag } from './flags.js';

/** A command line in the one spelling that cannot be misread. */
export type Arguments =
  | { wants: 'version' }
  | { wants: 'help'; command: string | undefined }
  /** Each flag is `--name=value`, under its main name. */
  | { wants: 'run'; command: string; flags: string[]; operands: string[] };

const HELP = /^(--?help|-h|-\?)$/;
const VERSION = /^(--?version|-[vV])$/;
/** Go's programs take one dash, and word processors turn two into a long one. */
const FLAG = /^(?:--?|[\u2013\u2014])([^=]+)(?:=(.*))?$/s;
const ANSWER = /^(true|false|yes|no|on|off|0|1)$/i;

/** Accepts each spelling that has one sensible meaning, and says what is wrong with the others. */
export function readArguments(args: readonly string[]): Arguments {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const words = args.slice(0, end);
  if (words.some((word) => /^--?token(=|$)/.test(word))) {
    throw new UsageError(
      'there is no --token, since any user can read a command line. Use --token-file or a variable.',
    );
  }
  const name = takeCommand(words);
  if (name === 'help') {
    const topic = takeCommand(words);
    return { wants: 'help', command: topic === undefined || topic === 'help' ? undefined : commandCalled(topic) };
  }
  if (name === 'version' || words.some((word) => VERSION.test(word) && (name === undefined || word.length > 2)))
    return { wants: 'version' };
  const command = name === undefined ? undefined : commandCalled(name);
  if (words.some((word) => HELP.test(word))) return { wants: 'help', command };
  if (command === undefined)
    throw new UsageError(`a command is required: ${Object.keys(COMMANDS).join(', ')}. See "kvfs --help".`);
  return { wants: 'run', command, ...separate(command, words, args.slice(end + 1)) };
}

/** Removes the first word that is neither a flag nor a flag's value. */
function takeCommand(words: string[]): string | undefined {
  let all: Options | undefined;
  for (let index = 0; index < words.length; index++) {
    const [, name, value] = FLAG.exec(words[index] as string) ?? [];
    if (name === undefined) return words.splice(index, 1)[0];
    all ??= Object.assign({}, ...Object.keys(COMMANDS).map(optionsOf)) as Options;
    const kind = findFlag(name, all)?.option.kind;
    const next = words[index + 1] ?? '';
    // What follows an unknown flag may be a password, which must not be shown as an unknown command.
    const isValue = kind === 'switch' ? ANSWER.test(next) : kind || !(HELP.test(`-${name}`) || findCommand(next));
    if (value === undefined && isValue) index++;
  }
  return undefined;
}

function findCommand(name: string): string | undefined {
  return Object.keys(COMMANDS).find((command) => [command, COMMANDS[command]?.alias].includes(squash(name)));
}

function commandCalled(name: string): string {
  const found = findCommand(name);
  if (found !== undefined) return found;
  const names = Object.keys(COMMANDS);
  const meant =
    names.find((command) => COMMANDS[command]?.elsewhere?.includes(name)) ??
    closest(name, [...names, 'help', 'version']);
  const hint = meant === undefined ? `The commands are ${names.join(', ')}.` : `Did you mean "kvfs ${meant}"?`;
  throw new UsageError(`unknown command ${quote(name)}. ${hint} See "kvfs --help".`);
}

function separate(command: string, words: string[], literal: string[]): { flags: string[]; operands: string[] } {
  const options = optionsOf(command);
  const runsCommand = COMMANDS[command]?.takes === 'command';
  const given: { flag: Flag; value: string | undefined }[] = [];
  /** `after` is the switch that the word may be the answer to. */
  const operands: { word: string; after?: (typeof given)[number] }[] = [];
  let bareSwitch: (typeof given)[number] | undefined;

  for (let index = 0; index < words.length; index++) {
    const word = words[index] as string;
    const [, name, attached] = FLAG.exec(word) ?? [];
    const after = bareSwitch;
    bareSwitch = undefined;
    if (name === undefined) {
      operands.push({ word, after: ANSWER.test(word) ? after : undefined });
      continue;
    }
    const flag = findFlag(name, options);
    if (!flag && runsCommand && operands.some((one) => !one.after)) throw misplacedCommand(command);
    if (!flag) throw unknownFlag(name, command);
    const isSwitch = flag.option.kind === 'switch';
    const next = words[index + 1];
    if (!isSwitch && attached === undefined && (next === undefined || /^--?[A-Za-z]/.test(next)))
      throw new UsageError(
        `--${flag.name} requires a value. If it starts with a dash, write --${flag.name}=VALUE. See "kvfs ${command} --help".`,
      );
    given.push({ flag, value: attached ?? (isSwitch ? undefined : words[++index]) });
    if (isSwitch && attached === undefined) bareSwitch = given.at(-1);
  }

  // In `--read-only yes DIR` the word is an answer, and in `--read-only yes` a directory.
  let spare = runsCommand
    ? operands.length
    : operands.length + literal.length - (COMMANDS[command]?.operand === undefined ? 0 : 1);
  const rest = operands.filter(({ word, after }) => {
    if (!after || !(spare > 0 || /^(true|false)$/.test(word))) return true;
    after.value = word;
    spare--;
    return false;
  });
  if (runsCommand && rest.length > 0) throw misplacedCommand(command);
  return {
    flags: given.map(({ flag, value }) => `--${flag.name}=${valueOf(flag, value)}`),
    operands: [...rest.map(({ word }) => word), ...literal],
  };
}

/** Without the `--`, kvfs would take the command's flags for its own. */
function misplacedCommand(command: string): UsageError {
  return new UsageError(`put "--" before the command, as in "kvfs ${usageOf(command)}".`);
}

function valueOf({ name, option, isNegated }: Flag, value = 'true'): string {
  if (option.kind !== 'switch') return value;
  return String((parseSwitch(value) ?? parseValue(option, value, `--${name}`, {})) !== isNegated);
}
