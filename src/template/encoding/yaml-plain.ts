import type { Bytes } from '../go/bytes.js';
import { fitsInt, fitsUint, parseFloat64, parseInteger } from '../go/numbers.js';
import { uint64, type Value } from '../go/values.js';

const WORDS: readonly (readonly [RegExp, Value])[] = [
  [/^(y|Y|yes|Yes|YES|on|On|ON|true|True|TRUE)$/, true],
  [/^(n|N|no|No|NO|off|Off|OFF|false|False|FALSE)$/, false],
  [/^(|~|null|Null|NULL)$/, null],
  [/^\.(nan|NaN|NAN)$/, NaN],
  [/^\+?\.(inf|Inf|INF)$/, Infinity],
  [/^-\.(inf|Inf|INF)$/, -Infinity],
];

/** What text without quotes means to go-yaml 2, whose rules are neither quite YAML 1.1's nor 1.2's. */
export function resolvePlain(text: Bytes): Value {
  const word = WORDS.find(([pattern]) => pattern.test(text));
  if (word) return word[1];
  if (text.startsWith('.')) return parseFloat64(text) ?? text;
  if (!/^[+\-\d]/.test(text)) return text;
  const digits = text.replaceAll('_', '');
  const integer = parseInteger(digits);
  if (integer !== undefined && fitsInt(integer)) return integer;
  if (integer !== undefined && fitsUint(integer) && !digits.startsWith('+')) return uint64(integer);
  return (/^[\d.eE+-]+$/.test(digits) ? parseFloat64(digits) : undefined) ?? text;
}

const TIME = /^(\d{4})-(\d\d?)-(\d\d?)(?:[Tt]TIME(?:Z|[+-]\d\d:\d\d)| +TIME)?$/.source.replaceAll(
  'TIME',
  String.raw`(?:[01]?\d|2[0-3]):[0-5]?\d:[0-5]?\d(?:[.,]\d+)?`,
);

/** Whether a reader could take it for something else than a string: also a date, or a number in base 60. */
export function needsQuotes(text: Bytes): boolean {
  if (resolvePlain(text) !== text || /^[-+]?\d[\d_]*(?::[0-5]?\d)+(?:\.[\d_]*)?$/.test(text)) return true;
  const [, year, month, day] = new RegExp(TIME).exec(text)?.map(Number) ?? [];
  return month !== undefined && new Date(Date.UTC(year ?? 0, month - 1, day)).getUTCMonth() === month - 1;
}
