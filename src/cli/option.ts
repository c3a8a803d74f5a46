import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { parseBoolean, parseDuration, parseSize } from '../base/units.js';

/** One flag. Its name is its key in kebab case, and its variable is that in capitals behind `KVFS_`. */
export interface Option<T> {
  readonly kind: 'switch' | 'value' | 'list';
  readonly describe: string;
  /** Gives `undefined` for text that is not what `expects` says. */
  readonly parse: (text: string) => T | undefined;
  readonly expects: string;
  readonly choices?: readonly string[];
  readonly alias?: string;
  /** The flag is refused with other backends. */
  readonly backends?: readonly string[];
}

export type Options = Record<string, Option<unknown>>;
export type Values<O extends Options> = {
  [Name in keyof O]?: O[Name] extends Option<infer T> ? (O[Name]['kind'] extends 'list' ? T[] : T) : never;
};

type Extras = Pick<Option<unknown>, 'alias' | 'backends'>;

export function value<T>(describe: string, expects: string, parse: Option<T>['parse'], extras?: Extras): Option<T> {
  return { kind: 'value', describe, expects, parse, ...extras };
}

export function toggle(describe: string, extras?: Extras): Option<boolean> {
  return { ...value(describe, 'true or false', parseBoolean, extras), kind: 'switch' };
}

export function text(describe: string, extras?: Extras): Option<string> {
  return value(describe, 'a value', (given) => given || undefined, extras);
}

export function list(describe: string, extras?: Extras): Option<string> & { kind: 'list' } {
  return { ...text(describe, extras), kind: 'list' };
}

export function choice<const T extends string>(describe: string, choices: readonly T[], extras?: Extras): Option<T> {
  return {
    ...value(describe, `one of ${choices.join(', ')}`, (given) => choices.find((one) => one === given), extras),
    choices,
  };
}

export function duration(describe: string, least: string, most: string): Option<number> {
  return value(
    describe,
    `a duration from ${least} to ${most}, such as 500ms or 10s`,
    between(parseDuration, least, most),
  );
}

export function size(describe: string, least: string, most: string): Option<number> {
  return value(describe, `a size from ${least} to ${most}, such as 4096 or 512KiB`, between(parseSize, least, most));
}

export function integer(describe: string, least: number, most: number): Option<number> {
  const parse = (given: string): number | undefined => (/^\d+$/.test(given) ? Number(given) : undefined);
  return value(describe, `a whole number from ${least} to ${most}`, between(parse, String(least), String(most)));
}

function between(parse: Option<number>['parse'], least: string, most: string): Option<number>['parse'] {
  return (given) => {
    const number = parse(given) ?? NaN;
    return number >= (parse(least) ?? 0) && number <= (parse(most) ?? 0) ? number : undefined;
  };
}

export function flagOf(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

/**
 * Reads each option from the parsed flags, or else from its variable. Only the variables of known options are read,
 * since Kubernetes sets others, such as KVFS_PORT, for a service of that name.
 */
export function readOptions<O extends Options>(
  options: O,
  flags: Record<string, unknown>,
  env: NodeJS.ProcessEnv,
): Values<O> {
  const values: Record<string, unknown> = {};
  for (const [name, option] of Object.entries(options)) {
    const flag = flagOf(name);
    const variables = [flag, option.alias].flatMap((one) =>
      one ? `KVFS_${one.toUpperCase().replaceAll('-', '_')}` : [],
    );
    const variable = flags[flag] === undefined ? variables.find((one) => env[one]) : undefined;
    const given =
      variable === undefined
        ? flags[flag]
        : option.kind === 'list'
          ? env[variable]?.trim().split(/\s+/)
          : env[variable];
    if (given === undefined) continue;
    const parsed = [given]
      .flat()
      .map(String)
      .map((one) => {
        const result = option.parse(one);
        if (result !== undefined) return result;
        throw new UsageError(`${variable ?? `--${flag}`} is ${quote(one)}, but must be ${option.expects}.`);
      });
    values[name] = option.kind === 'list' ? parsed : parsed.at(-1);
  }
  return values as Values<O>;
}
