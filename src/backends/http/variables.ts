import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { parseBoolean } from '../../base/units.js';

/** A setting's text, with the flag, variable or file that it came from. */
export interface Found {
  readonly value: string;
  readonly source: string;
  /** The value is the text of a PEM file, where a path is usual. */
  readonly isPem?: boolean;
}

/** Gives the first of the variables that is set. */
export type Variables = (...names: string[]) => Found | undefined;

/** As in the official CLIs, an empty variable is not set. A file of variables with CRLF leaves a CR on each. */
export function variablesIn(env: NodeJS.ProcessEnv): Variables {
  return (...names) =>
    names
      .map((source) => ({ value: env[source]?.replace(/[\r\n]+$/, '') ?? '', source }))
      .find(({ value }) => value !== '');
}

export function fromFlag(source: string, value: string | undefined): Found | undefined {
  return value === undefined ? undefined : { value, source };
}

export function byDefault(value: string): Found {
  return { value, source: 'default' };
}

/** For a name, of which spaces at the ends are never a part. */
export function trimmed(found: Found | undefined): Found | undefined {
  return found?.value.trim() ? { ...found, value: found.value.trim() } : undefined;
}

/** Gives what turns a switch on: its flag, or else a variable that has the value `on`. */
export function switchedOn(
  flag: string,
  given: boolean | undefined,
  variable: Found | undefined,
  on: boolean,
): Found | undefined {
  if (given !== undefined) return given ? { value: 'true', source: flag } : undefined;
  return asBoolean(variable) === on ? variable : undefined;
}

export function asBoolean(found: Found | undefined): boolean | undefined {
  if (found === undefined) return undefined;
  const value = parseBoolean(found.value.trim());
  if (value === undefined) throw new UsageError(`${found.source} is ${quote(found.value)}. Set it to true or false.`);
  return value;
}
