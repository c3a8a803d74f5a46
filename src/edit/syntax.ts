import { decodeExactly } from '../base/text.js';
import { parseJson } from '../formats/json.js';
import { InvalidValueError } from '../store/errors.js';

/** Throws `InvalidValueError` for a value that must not be saved. */
export type Check = (value: Buffer) => void;

const DEEPEST_JSON = 1000;
const STARTS_AS_JSON = /^\s*[{[]/;

/**
 * For a store that takes any bytes: keeps a value that is JSON or YAML from being saved broken. It goes by the key's
 * extension, or by a value that is a JSON object or array. One that is broken already may be a template, and is let be.
 */
export async function syntaxCheck(key: string, stored: Buffer | undefined): Promise<Check> {
  const isNamedJson = /\.json$/i.test(key);
  const isNamedYaml = /\.ya?ml$/i.test(key);
  const parse = isNamedYaml
    ? (await import('../formats/yaml-syntax.js')).checkYaml
    : (text: string): void => void parseJson(text, DEEPEST_JSON);
  const check: Check = (value) => {
    const text = textOf(value);
    if (text === undefined) throw new InvalidValueError('the file is not valid UTF-8 text');
    parse(text);
  };
  const isNamed = isNamedJson || isNamedYaml;
  const applies = (value: Buffer): boolean => isNamed || STARTS_AS_JSON.test(textOf(value) ?? '');

  const wasSound = stored?.length ? applies(stored) && passes(check, stored) : isNamed;
  return (value) => {
    if (wasSound && applies(value)) check(value);
  };
}

function textOf(value: Buffer): string | undefined {
  return decodeExactly(value)?.replace(/^\uFEFF/, '');
}

function passes(check: Check, value: Buffer): boolean {
  try {
    check(value);
    return true;
  } catch (error) {
    if (error instanceof InvalidValueError) return false;
    throw error;
  }
}
