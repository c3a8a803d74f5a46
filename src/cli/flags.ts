import { closest, squash } from '../base/closest.js';
import { UsageError } from '../base/errors.js';
import { flagOf, type Option, type Options } from '../base/option.js';
import { quote } from '../base/quote.js';
import { COMMANDS, optionsOf } from './commands.js';

export interface Flag {
  /** Its main name, without dashes in front. */
  readonly name: string;
  readonly option: Option<unknown>;
  /** A switch that was typed as `--no-NAME`. */
  readonly isNegated: boolean;
}

/** Flags that people try for a credential, which any user could read on a command line. */
const CREDENTIAL = /^(password|passwd|secretid|jwt)$/;

/** Finds a flag by its name or alias, whatever its case, dashes and underscores. */
export function findFlag(typed: string, options: Options): Flag | undefined {
  const wanted = squash(typed);
  for (const [key, option] of Object.entries(options)) {
    const names = [key.toLowerCase(), option.alias && squash(option.alias)];
    const isNegated = option.kind === 'switch' && wanted.startsWith('no') && names.includes(wanted.slice(2));
    if (isNegated || names.includes(wanted)) return { name: flagOf(key), option, isNegated };
  }
  return undefined;
}

/** The flag of `command` that an unknown one was probably meant to be. */
export function flagMeant(typed: string, command: string): string | undefined {
  const options = Object.entries(optionsOf(command));
  const [known] = options.find(([, { elsewhere }]) => elsewhere?.map(squash).includes(squash(typed))) ?? [];
  return known === undefined ? closest(typed, [...options.map(([key]) => flagOf(key)), 'help']) : flagOf(known);
}

/** Its message never shows the flag's value, which may be a secret. */
export function unknownFlag(typed: string, command: string): UsageError {
  const name = quote(`${typed.length === 1 ? '-' : '--'}${typed.split(/\s/)[0]}`).slice(1, -1);
  return new UsageError(`unknown option ${name}. ${hintFor(typed, command)}See "kvfs ${command} --help".`);
}

function hintFor(typed: string, command: string): string {
  const options = optionsOf(command);
  if (/\s/.test(typed)) return 'Pass a flag and its value as two arguments, or join them with "=". ';
  if (CREDENTIAL.test(squash(typed)) && 'credentialFile' in options)
    return 'Any user can read a command line, so use --credential-file. ';
  if (typed === 'o' && command === 'mount') return 'Give each mount option as a flag, such as --allow-other. ';
  const others = Object.keys(COMMANDS).filter((other) => findFlag(typed, optionsOf(other)));
  const isKnownElsewhere = Object.values(options).some(({ elsewhere }) => elsewhere?.includes(typed));
  if (others.length > 0 && !isKnownElsewhere)
    return `It is an option of ${others.map((other) => `"kvfs ${other}"`).join(' and ')}. `;
  const meant = flagMeant(typed, command);
  return meant === undefined ? '' : `Did you mean --${meant}? `;
}
