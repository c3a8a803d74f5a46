import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { parseBoolean } from '../../base/units.js';

/** The first of the variables that is set. As in the official CLIs, an empty one is not. */
export function variable(env: NodeJS.ProcessEnv, ...names: string[]): string | undefined {
  return names.map((name) => env[name]).find((value) => value !== undefined && value !== '');
}

export function booleanVariable(env: NodeJS.ProcessEnv, name: string): boolean | undefined {
  const text = variable(env, name);
  if (text === undefined) return undefined;
  const value = parseBoolean(text);
  if (value === undefined) throw new UsageError(`${name} is ${quote(text)}. Set it to true or false.`);
  return value;
}
