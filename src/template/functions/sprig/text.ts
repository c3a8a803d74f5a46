import { posix } from 'node:path';
import { fail } from '../../errors.js';
import type { Bytes } from '../../go/bytes.js';
import { formatValue } from '../../go/print.js';
import { goQuote } from '../../go/quoting.js';
import * as go from '../../go/strings.js';
import { Dict, List, strings, type Value } from '../../go/values.js';
import { func, type Func, type Functions, variadic } from '../signature.js';

const textsOf = (values: readonly Value[]): Bytes[] =>
  values.filter((one) => one !== null).map((one) => formatValue(one));
const asTexts = (value: Value): Bytes[] => textsOf(value instanceof List ? value.items : [value]);
const spaces = (count: bigint): Bytes => (count < 0n ? fail('a count is negative') : go.repeat(' ', Number(count)));
const indent = (count: bigint, lines: Bytes): Bytes => spaces(count) + go.replaceAll('\n', `\n${spaces(count)}`, lines);

const words = (wrap: (text: Bytes) => Bytes): Func =>
  variadic([], 'printable', (values) => go.join(' ', textsOf(values).map(wrap)));

function substring(from: bigint, to: bigint, whole: Bytes): Bytes {
  const [start, end] = [
    Math.max(Number(from), 0),
    from >= 0n && (to < 0n || to > whole.length) ? whole.length : Number(to),
  ];
  return start > end || end > whole.length ? fail('sprig_substr: a position is out of range') : whole.slice(start, end);
}

function directoryOf(path: Bytes): Bytes {
  return posix.normalize(path.slice(0, path.lastIndexOf('/') + 1)).replace(/(?<=[^])\/$/, '');
}

export const text: Functions = {
  upper: func(['string'], go.toUpper),
  lower: func(['string'], go.toLower),
  title: func(['string'], go.toTitle),
  trim: func(['string'], go.trimSpace),
  trimAll: func(['string', 'string'], go.trim),
  trimPrefix: func(['string', 'string'], go.trimPrefix),
  trimSuffix: func(['string', 'string'], go.trimSuffix),
  contains: func(['string', 'string'], (part, whole) => whole.includes(part)),
  hasPrefix: func(['string', 'string'], (part, whole) => whole.startsWith(part)),
  hasSuffix: func(['string', 'string'], (part, whole) => whole.endsWith(part)),
  replace: func(['string', 'string', 'string'], go.replaceAll),
  repeat: func(['int', 'string'], (count, part) => go.repeat(part, spaces(count).length)),
  indent: func(['int', 'string'], indent),
  nindent: func(['int', 'string'], (count, lines) => `\n${indent(count, lines)}`),
  trunc: func(['int', 'string'], (count, whole) =>
    count < 0n ? whole.slice(Number(count)) : whole.slice(0, Number(count)),
  ),
  substr: func(['int', 'int', 'string'], substring),
  quote: words((word) => goQuote(word)),
  squote: words((word) => `'${word}'`),
  cat: words((word) => word),
  toString: func(['printable'], (value) => formatValue(value)),
  toStrings: func(['printable'], (value) => strings(asTexts(value))),
  sortAlpha: func(['printable'], (value) => strings(asTexts(value).sort())),
  join: func(['string', 'printable'], (separator, value) => go.join(separator, asTexts(value))),
  splitList: func(['string', 'string'], (separator, whole) => strings(go.split(separator, whole))),
  split: func(
    ['string', 'string'],
    (separator, whole) =>
      new Dict(
        go.split(separator, whole).map((part, index) => [`_${index}`, part]),
        'string',
      ),
  ),
  base: func(['string'], (path) => posix.basename(path) || (path === '' ? '.' : '/')),
  dir: func(['string'], directoryOf),
};
