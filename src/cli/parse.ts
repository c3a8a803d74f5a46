import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Argv } from 'yargs';
import type Yargs from 'yargs/yargs';
import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { COMMANDS, optionsOf } from './commands.js';
import { flagOf, readOptions, type Options } from './option.js';
import type { Settings } from './options.js';

// Version 17 has this one-file build, which loads in less than half the time that version 18 takes.
const yargs = createRequire(import.meta.url)('yargs/yargs') as typeof Yargs;

interface Parsed {
  command: string;
  operand: string;
  settings: Settings;
}

/** Gives `undefined` if yargs has done all there is to do, as for `--help`. */
export async function parseCommandLine(args: readonly string[], env: NodeJS.ProcessEnv): Promise<Parsed | undefined> {
  if (args.some((arg) => /^--?token(=|$)/.test(arg))) {
    throw new UsageError(
      'there is no --token, since any user can read a command line. Use --token-file or a variable.',
    );
  }
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
    version: string;
  };
  let parsed: Parsed | undefined;

  const parser = yargs([...args])
    .scriptName('kvfs')
    .usage('Mount Consul KV and Vault as a filesystem.\n\nUsage: $0 <command> [options]')
    .locale('en')
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
    })
    .version(version)
    // yargs lays the help out at every run, and wrapping it is slow.
    .wrap(args.some((arg) => /^(--)?help/.test(arg)) ? Math.min(100, process.stdout.columns || 100) : null)
    .strict()
    .demandCommand(1, 'name a command')
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      if (error && error.name !== 'YError') throw error;
      const command = Object.hasOwn(COMMANDS, args[0] ?? '') ? args[0] : undefined;
      const missing = message?.startsWith('Not enough non-option') && COMMANDS[command ?? '']?.operand;
      const problem = missing
        ? `name the ${missing}`
        : quote(message ?? '')
            .slice(1, -1)
            .replace(/^./, (first) => first.toLowerCase());
      throw new UsageError(`${problem}. See "kvfs ${command ? `${command} ` : ''}--help".`);
    });

  for (const [command, { operand, describe, groups }] of Object.entries(COMMANDS)) {
    parser.command(
      operand ? `${command} <${operand}>` : command,
      describe,
      (builder) => declare(operand ? builder.positional(operand, { type: 'string' }) : builder, groups),
      (flags) => {
        const given = operand ? String(flags[operand]) : '';
        if (operand && given === '') throw new UsageError(`the ${operand} is empty. See "kvfs ${command} --help".`);
        parsed = { command, operand: given, settings: settingsFrom(optionsOf(command), flags, args, env) };
      },
    );
  }
  await parser.completion('completion', 'Print a completion script for bash or zsh').parseAsync();
  return parsed;
}

function declare(builder: Argv, groups: Record<string, Options>): Argv {
  for (const [heading, options] of Object.entries(groups)) {
    for (const [name, { kind, describe, alias, choices }] of Object.entries(options)) {
      const isSwitch = kind === 'switch';
      builder.option(flagOf(name), {
        type: isSwitch ? 'boolean' : 'string',
        requiresArg: !isSwitch,
        describe,
        alias,
        choices,
        group: `${heading}:`,
      });
    }
  }
  return builder.epilogue('Each option can also be set as a variable: --log-file is KVFS_LOG_FILE.');
}

function settingsFrom(
  options: Options,
  parsedFlags: Record<string, unknown>,
  args: readonly string[],
  env: NodeJS.ProcessEnv,
): Settings {
  const flags = { ...parsedFlags };
  for (const [name, { kind, alias }] of Object.entries(options)) {
    // yargs would take `--read-only=yes` for false.
    const spelled = args.findLast((arg) => [flagOf(name), alias].some((flag) => flag && arg.startsWith(`--${flag}=`)));
    if (kind === 'switch' && spelled) flags[flagOf(name)] = spelled.slice(spelled.indexOf('=') + 1);
  }
  const settings: Settings = readOptions(options, flags, env);
  for (const [name, { backends }] of Object.entries(options)) {
    if (!backends || backends.includes(settings.backend ?? 'consul')) continue;
    if (flags[flagOf(name)] !== undefined)
      throw new UsageError(`--${flagOf(name)} needs --backend ${backends.join(' or ')}.`);
    delete settings[name as keyof Settings];
  }
  if (settings.allowOther && settings.allowRoot)
    throw new UsageError('--allow-other includes --allow-root. Give only one.');
  return settings;
}
