import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Argv } from 'yargs';
import type Yargs from 'yargs/yargs';
import { backendsTaking, DEFAULT_BACKEND } from '../backends/registry.js';
import { UsageError } from '../base/errors.js';
import { flagOf, readOptions } from '../base/option.js';
import { readArguments } from './arguments.js';
import { COMMANDS, optionsOf, usageOf, type Command, type Invocation } from './commands.js';
import { readOperand } from './operand.js';
import type { Settings } from './options.js';
import { emptyPrefix, forgottenBackend, misspeltVariables } from './slips.js';
import { variablesHelp } from './variables.js';

/*
 * The only user of `yargs`. It gets flags in one spelling and no operand, because by itself it reads `-address` as
 * seven letters and `--read-only=yes` as false, lets an unknown flag swallow the operand, and takes a key named `help`
 * for a request for help.
 */

// Version 17 has this one-file build, which loads in less than half the time that version 18 takes.
const yargs = createRequire(import.meta.url)('yargs/yargs') as typeof Yargs;

export type Parsed =
  | (Pick<Invocation, 'operand' | 'settings' | 'sources' | 'warnings'> & { command: string })
  /** All there is to do, as for `--help`. */
  | { print: string };

export async function parseCommandLine(args: readonly string[], env: NodeJS.ProcessEnv): Promise<Parsed> {
  if (args[0] === '--get-yargs-completions') return { print: await completeForOldScript(args) };
  const line = readArguments(args);
  if (line.wants === 'version') return { print: version() };
  if (line.wants === 'help') return { print: await help(line.command) };

  const { command } = line;
  const flags = declare(createParser(), COMMANDS[command] as Command).parseSync(line.flags);
  const { values, sources } = readOptions(optionsOf(command), flags, env);
  const settings = forBackend(values, sources);
  if (settings.allowOther && settings.allowRoot)
    throw new UsageError('--allow-other includes --allow-root. Give only one.');
  const operand = readOperand(command, line.operands, settings, env);
  const warnings = [
    ...misspeltVariables(command, env),
    ...forgottenBackend(command, settings, env),
    ...emptyPrefix(command, settings, env),
  ];
  return { command, operand, settings, sources, warnings };
}

function version(): string {
  return (JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as { version: string })
    .version;
}

function createParser(): Argv {
  return yargs([])
    .scriptName('kvfs')
    .locale('en')
    .parserConfiguration({ 'camel-case-expansion': false, 'dot-notation': false, 'parse-numbers': false })
    .version(false)
    .help(false)
    .wrap(null)
    .exitProcess(false);
}

function declare(parser: Argv, { groups }: Command): Argv {
  for (const [heading, options] of Object.entries(groups)) {
    for (const [name, { kind, describe, alias, choices }] of Object.entries(options)) {
      const isSwitch = kind === 'switch';
      parser.option(flagOf(name), {
        type: isSwitch ? 'boolean' : 'string',
        // Without it, yargs strips quotes from a value.
        requiresArg: !isSwitch,
        // Given the choices, yargs would refuse their synonyms.
        describe: choices ? `${describe}. Choices: ${choices.join(', ')}` : describe,
        alias,
        group: `${heading}:`,
      });
    }
  }
  return parser;
}

async function help(name: string | undefined): Promise<string> {
  // yargs may lay the help out at any run, and wrapping it is slow.
  const parser = createParser().wrap(Math.min(100, process.stdout.columns || 100));
  const command = name === undefined ? undefined : COMMANDS[name];
  if (command) declare(parser, command);
  else
    for (const [one, { describe }] of Object.entries(COMMANDS))
      parser.command(usageOf(one).replace(' [OPTIONS]', ''), describe);
  parser.option('help', { alias: 'h', describe: command ? 'Show this help' : 'Show this help, or that of a command' });
  parser.option('version', { describe: 'Show the version' });

  const examples = command?.examples ?? Object.values(COMMANDS).flatMap((one) => one.examples.slice(0, 1));
  const reads = { store: !command || 'Store' in command.groups, editor: !command || name === 'edit' };
  const head = [
    command
      ? `${command.describe}.`
      : 'Mount Consul KV, Vault, etcd, Kubernetes Secrets or Nomad variables as a filesystem.',
    `Usage: kvfs ${name === undefined ? 'COMMAND' : usageOf(name)}${command?.takes === 'command' ? '' : ' [OPTIONS]'}`,
    // The examples of yargs wrap, and then cannot be pasted.
    `Examples:\n${examples.map(([line, meaning]) => `  # ${meaning}\n  ${line}`).join('\n')}`,
  ];
  const tables = await parser.usage('').epilogue(variablesHelp(reads)).getHelp();
  return [...head, tables.replace(/^\n+/, '')].join('\n\n');
}

/** Answers the scripts that yargs generates, which may be saved in a user's profile. */
async function completeForOldScript(args: readonly string[]): Promise<string> {
  const parser = createParser();
  for (const [name, command] of Object.entries(COMMANDS))
    parser.command(name, command.describe, (builder) => declare(builder, command));
  let answer = '';
  await parser
    .completion('completion', false)
    .parseAsync([...args], {}, (_error, _flags, output) => void (answer = output));
  return answer;
}

/** A variable for another backend may be set for another run, but a flag is meant for this one. */
function forBackend(settings: Settings, sources: Record<string, string>): Settings {
  for (const name of Object.keys(settings)) {
    const backends = backendsTaking(name);
    if (backends.length === 0 || backends.includes(settings.backend ?? DEFAULT_BACKEND)) continue;
    if (sources[name]?.startsWith('--'))
      throw new UsageError(`--${flagOf(name)} needs --backend ${backends.join(' or ')}.`);
    delete settings[name as keyof Settings];
    delete sources[name];
  }
  return settings;
}
