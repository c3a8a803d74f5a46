import { checkBytes, checkItems } from '../limits.js';
import { type Bytes, fromText, isAscii, runes, toText } from './bytes.js';

const SPACES = new Set(
  runes(
    fromText('\t\n\v\f\r \u0085\u00a0\u1680\u2028\u2029\u202f\u205f\u3000') +
      fromText('\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a'),
  ),
);

const RUNE_LENGTHS = [1, 2, 3, 4];

function trimRunes(text: Bytes, unwanted: ReadonlySet<Bytes>): Bytes {
  let [start, end] = [0, text.length];
  const leads = (length: number): boolean => start + length <= end && unwanted.has(text.slice(start, start + length));
  const trails = (length: number): boolean => start + length <= end && unwanted.has(text.slice(end - length, end));
  for (let length; (length = RUNE_LENGTHS.find(leads));) start += length;
  for (let length; (length = RUNE_LENGTHS.find(trails));) end -= length;
  return text.slice(start, end);
}

export const trimSpace = (text: Bytes): Bytes => trimRunes(text, SPACES);
export const trim = (cutset: Bytes, text: Bytes): Bytes => trimRunes(text, new Set(runes(cutset)));
export const trimPrefix = (prefix: Bytes, text: Bytes): Bytes =>
  text.slice(text.startsWith(prefix) ? prefix.length : 0);
export const trimSuffix = (suffix: Bytes, text: Bytes): Bytes =>
  text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text;

export function split(separator: Bytes, text: Bytes): Bytes[] {
  const parts = separator === '' ? runes(text) : text.split(separator);
  checkItems(parts.length);
  return parts;
}

export function join(separator: Bytes, parts: readonly Bytes[]): Bytes {
  checkBytes(parts.reduce((sum, part) => sum + part.length + separator.length, -separator.length));
  return parts.join(separator);
}

export function replaceAll(from: Bytes, to: Bytes, text: Bytes): Bytes {
  return join(to, from === '' ? ['', ...runes(text), ''] : text.split(from));
}

export function repeat(text: Bytes, count: number): Bytes {
  checkBytes(text.length * count);
  return text.repeat(count);
}

/** Go changes case one character for one: ß stays, and a final Σ is σ. */
function changeCase(text: Bytes, change: (text: string) => string): Bytes {
  if (isAscii(text)) return change(text);
  return fromText(toText(text).replace(/[^]/gu, (one) => (change(one).length === one.length ? change(one) : one)));
}

export const toUpper = (text: Bytes): Bytes => changeCase(text, (part) => part.toUpperCase());
export const toLower = (text: Bytes): Bytes => changeCase(text, (part) => part.replace('İ', 'i').toLowerCase());

/** A digraph has a title case of its own, which is the middle one of its three forms. Georgian has none. */
function titleOf(letter: string): string {
  const forms = ['Ǆǅǆ', 'Ǉǈǉ', 'Ǌǋǌ', 'Ǳǲǳ'].find((three) => three.includes(letter));
  return forms?.[1] ?? (/[\u10d0-\u10ff]/.test(letter) ? letter : toText(toUpper(fromText(letter))));
}

/** Go's `strings.Title`. A word begins after a space, or after ASCII other than a letter, a digit or `_`. */
export function toTitle(text: Bytes): Bytes {
  const first = /(?<=^|[^\w\u0080-\u{10ffff}]|\p{White_Space})\p{L}/gu;
  return fromText(toText(text).replace(first, titleOf));
}
