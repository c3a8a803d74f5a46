import { closest, squash } from './closest.js';
import { UsageError } from './errors.js';
import { quote } from './quote.js';
import { parseBoolean, parseDuration, parseSize } from './units.js';
import { expandHome, idOf } from './accounts.js';

/** One flag. Its name is its key in kebab case, and its variable is that in capitals behind `KVFS_`. */
export interface Option<T> {
  readonly kind: 'switch' | 'value' | 'list';
  readonly describe: string;
  /** Gives `undefined` for text that is not what `expects` says. */
  readonly parse: (text: string, env: NodeJS.ProcessEnv) => T | undefined;
  readonly expects: string;
  readonly choices?: readonly string[];
  readonly alias?: string;
  /** What other programs call it. These are only suggested, since their meaning there may differ a little. */
  readonly elsewhere?: readonly string[];
  /** Shells complete the value with file names. */
  readonly isPath?: boolean;
}

export type Options = Record<string, Option<unknown>>;
export type Values<O extends Options> = {
  [Name in keyof O]?: O[Name] extends Option<infer T> ? (O[Name]['kind'] extends 'list' ? T[] : T) : never;
};

type Extras = Pick<Option<unknown>, 'alias' | 'elsewhere'>;

const MOST_IDS = 2 ** 32 - 2;

export function value<T>(describe: string, expects: string, parse: Option<T>['parse'], extras?: Extras): Option<T> {
  return { kind: 'value', describe, expects, parse, ...extras };
}

export function toggle(describe: string, extras?: Extras): Option<boolean> {
  return { ...value(describe, 'true or false', parseSwitch, extras), kind: 'switch' };
}

export function parseSwitch(given: string): boolean | undefined {
  const word = given.trim().toLowerCase();
  return /^(y|yes|on)$/.test(word) ? true : /^(n|no|off)$/.test(word) ? false : parseBoolean(word);
}

export function text(describe: string, extras?: Extras): Option<string> {
  return value(describe, 'a value', (given) => given || undefined, extras);
}

export function file(describe: string, extras?: Extras): Option<string> {
  return { ...value(describe, 'a path', (given, env) => expandHome(given, env) || undefined, extras), isPath: true };
}

export function list(describe: string, extras?: Extras): Option<string> & { kind: 'list' } {
  return { ...text(describe, extras), kind: 'list' };
}

/** `synonyms` are other words that can only mean one of the choices. */
export function choice<const T extends string>(
  describe: string,
  choices: readonly T[],
  { synonyms = {}, ...extras }: Extras & { synonyms?: Record<string, NoInfer<T>> } = {},
): Option<T> {
  const meanings = new Map([...choices.map((one) => [squash(one), one] as const), ...Object.entries(synonyms)]);
  return {
    ...value(describe, `one of ${choices.join(', ')}`, (given) => meanings.get(squash(given)), extras),
    choices,
  };
}

export function duration(describe: string, least: string, most: string): Option<number> {
  const expects = `a duration from ${least} to ${most}, such as 500ms or 10s. A number alone is seconds`;
  return value(describe, expects, between(parseSpokenDuration, least, most));
}

/** Also reads `30`, as the Vault CLI and rclone do, and `30 sec` and `5min`, as systemd does. */
function parseSpokenDuration(given: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(given)) return parseDuration(`${given}s`);
  const units = /(?<=\d) ?(?:(ms)(?:ec)?|(s)(?:ec(?:ond)?s?)?|(m)(?:in(?:ute)?s?)?|(h)(?:(?:ou)?rs?)?|(d)(?:ays?)?) ?/g;
  return parseDuration(given.replace(units, '$1$2$3$4$5'));
}

export function size(describe: string, least: string, most: string): Option<number> {
  return value(describe, `a size from ${least} to ${most}, such as 4096 or 512KiB`, between(parseSize, least, most));
}

export function integer(describe: string, least: number, most: number): Option<number> {
  return value(describe, `a whole number from ${least} to ${most}`, between(parseWhole, `${least}`, `${most}`));
}

export function account(describe: string, kind: 'user' | 'group'): Option<number> {
  const parse = (given: string): number | undefined =>
    parseWhole(given) ?? idOf(kind === 'user' ? 'passwd' : 'group', given);
  return value(describe, `a ${kind} of this system, or a numeric ID`, between(parse, '0', `${MOST_IDS}`));
}

function parseWhole(given: string): number | undefined {
  return /^\d+$/.test(given) ? Number(given) : undefined;
}

function between(parse: (given: string) => number | undefined, least: string, most: string): Option<number>['parse'] {
  return (given) => {
    const number = parse(given.trim()) ?? NaN;
    return number >= (parse(least) ?? 0) && number <= (parse(most) ?? 0) ? number : undefined;
  };
}

export function flagOf(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

export function variablesOf(name: string, { alias }: Option<unknown>): string[] {
  return [flagOf(name), alias].flatMap((one) => (one ? `KVFS_${one.toUpperCase().replaceAll('-', '_')}` : []));
}

/** Parses a value that came from `source`, a flag or a variable. */
export function parseValue<T>(option: Option<T>, given: string, source: string, env: NodeJS.ProcessEnv): T {
  const result = option.parse(given, env);
  if (result !== undefined) return result;
  if (given === '') throw new UsageError(`${source} is empty. If it comes from a variable, check that it is set.`);
  const meant = option.choices && closest(given, option.choices);
  throw new UsageError(
    `${source} is ${quote(given)}, but must be ${option.expects}.${meant ? ` Did you mean ${meant}?` : ''}`,
  );
}

/**
 * Reads each option from the parsed flags, or else from its variable, and says which it was. Only the variables of known
 * options are read, since Kubernetes sets others, such as KVFS_PORT, for a service of that name.
 */
export function readOptions<O extends Options>(
  options: O,
  flags: Record<string, unknown>,
  env: NodeJS.ProcessEnv,
): { values: Values<O>; sources: Record<string, string> } {
  const values: Record<string, unknown> = {};
  const sources: Record<string, string> = {};
  for (const [name, option] of Object.entries(options)) {
    const flag = flagOf(name);
    const variable = flags[flag] === undefined ? variablesOf(name, option).find((one) => env[one]) : undefined;
    const given =
      variable === undefined
        ? flags[flag]
        : option.kind === 'list'
          ? env[variable]?.trim().split(/\s+/)
          : env[variable];
    if (given === undefined) continue;
    const source = (sources[name] = variable ?? `--${flag}`);
    const parsed = [given]
      .flat()
      .map(String)
      .map((one) => parseValue(option, one, source, env));
    values[name] = option.kind === 'list' ? parsed : parsed.at(-1);
  }
  return { values: values as Values<O>, sources };
}
