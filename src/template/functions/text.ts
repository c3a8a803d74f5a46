import { fail } from '../errors.js';
import type { Bytes } from '../go/bytes.js';
import { fitsInt, fitsUint, parseDecimal, parseFloat64 } from '../go/numbers.js';
import * as go from '../go/strings.js';
import { Dict, int64, type Sized, strings, uint64 } from '../go/values.js';
import { checkBytes } from '../limits.js';
import { func, type Functions } from './signature.js';

function indent(count: bigint, lines: Bytes): Bytes {
  if (count < 0n) fail('indent needs a number of spaces that is not negative');
  const margin = go.repeat(' ', Number(count));
  let size = lines.length;
  return lines.replace(/(?<=^|\n)(?=[^\n])/g, () => {
    checkBytes((size += margin.length));
    return margin;
  });
}

function splitTrimmed(separator: Bytes, whole: Bytes): Bytes[] {
  const trimmed = go.trimSpace(whole);
  return trimmed === '' ? [] : go.split(separator, trimmed);
}

function splitToMap(between: Bytes, within: Bytes, whole: Bytes): Dict {
  const pairs = splitTrimmed(between, whole).filter((pair) => pair.includes(within));
  const cut = (pair: Bytes, at: number): [Bytes, Bytes] => [pair.slice(0, at), pair.slice(at + within.length)];
  return new Dict(
    pairs.map((pair) => cut(pair, pair.indexOf(within))),
    'string',
  );
}

export function parseInt64(digits: Bytes): Sized {
  const value = parseDecimal(digits || '0');
  return value !== undefined && fitsInt(value) ? int64(value) : fail('the text is not an integer of 64 bits');
}

function parseUint64(digits: Bytes): Sized {
  const value = /^[+-]/.test(digits) ? undefined : parseDecimal(digits || '0');
  return value !== undefined && fitsUint(value)
    ? uint64(value)
    : fail('the text is not an unsigned integer of 64 bits');
}

function parseBool(word: Bytes): boolean {
  if (/^(1|t|T|true|True|TRUE)$/.test(word)) return true;
  return /^(|0|f|F|false|False|FALSE)$/.test(word) ? false : fail('the text is neither "true" nor "false"');
}

export const text: Functions = {
  indent: func(['int', 'string'], indent),
  join: func(['string', 'strings'], (separator, { items }) => go.join(separator, items as Bytes[])),
  split: func(['string', 'string'], (separator, whole) => strings(splitTrimmed(separator, whole))),
  splitToMap: func(['string', 'string', 'string'], splitToMap),
  replaceAll: func(['string', 'string', 'string'], go.replaceAll),
  trim: func(['string', 'string'], go.trim),
  trimPrefix: func(['string', 'string'], go.trimPrefix),
  trimSuffix: func(['string', 'string'], go.trimSuffix),
  trimSpace: func(['string'], go.trimSpace),
  toLower: func(['string'], go.toLower),
  toUpper: func(['string'], go.toUpper),
  toTitle: func(['string'], go.toTitle),
  parseBool: func(['string'], parseBool),
  parseInt: func(['string'], parseInt64),
  parseUint: func(['string'], parseUint64),
  parseFloat: func(['string'], (digits) => parseFloat64(digits || '0') ?? fail('the text is not a number')),
};
