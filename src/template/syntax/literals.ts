import { fail } from '../errors.js';
import { type Bytes, codeOf, runes } from '../go/bytes.js';
import { fitsInt, fitsUint, parseFloat64, parseInteger } from '../go/numbers.js';
import { goUnquote } from '../go/quoting.js';
import { Complex, type Value } from '../go/values.js';
import type { Token } from './lexer.js';
import type { Term } from './nodes.js';

// A literal may be a password, so no message here quotes it.

export function stringIn({ text, line }: Token): Bytes {
  return (
    goUnquote(text) ?? fail('a quoted string has an unknown escape. Double the backslash, or use `backquotes`', line)
  );
}

export function characterIn(token: Token): bigint {
  const bytes = stringIn(token);
  if (runes(bytes).length !== 1) fail('single quotes hold one character. Use double quotes for a string', token.line);
  return BigInt(bytes.length === 1 ? bytes.charCodeAt(0) : codeOf(bytes));
}

function numberValue(text: string): Value | undefined {
  if (text.endsWith('i')) {
    const cut = text.search(/(?<=[^eEpP])[+-]/);
    const real = cut < 0 ? 0 : parseFloat64(text.slice(0, cut));
    const imaginary = parseFloat64(text.slice(Math.max(cut, 0), -1));
    return real === undefined || imaginary === undefined ? undefined : new Complex(real, imaginary);
  }
  const integer = parseInteger(text);
  // Go takes a signed hexadecimal number with the digit E for a float.
  if (integer !== undefined) return /^[+-].*e/i.test(text) ? Number(integer) : integer;
  return /[.ep]/i.test(text) ? parseFloat64(text) : undefined;
}

export function numberIn({ text, line }: Token): Term {
  const value = numberValue(text) ?? fail('a number is malformed or too large', line);
  if (typeof value !== 'bigint' || fitsInt(value)) return { kind: 'literal', value };
  return fitsUint(value) ? { kind: 'overflow' } : fail('a number is too large', line);
}
