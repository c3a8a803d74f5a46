import { fail } from '../errors.js';
import { type Bytes, codeOf, fromText, hex, isInvalid, NOT_ASCII, toText } from '../go/bytes.js';
import { Dict, integerOf, List, Numeral, Struct, typeOf, type Value } from '../go/values.js';
import { checkBytes, checkNesting } from '../limits.js';

interface Style {
  readonly isPretty: boolean;
  readonly escapesHtml: boolean;
}

const SHORT: Partial<Record<string, string>> = { '"': '\\"', '\\': '\\\\', '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const UNUSUAL = new RegExp(`${NOT_ASCII.source}|[^ -\x7f]|["\\\\<>&]`, 'g');

function quoted(bytes: Bytes, { escapesHtml }: Style): Bytes {
  const escaped = bytes.replace(UNUSUAL, (rune) => {
    const code = codeOf(rune);
    const isEscaped = code < 0x20 || isInvalid(rune) || code === 0x2028 || code === 0x2029;
    return SHORT[rune] ?? (isEscaped || (escapesHtml && code < 0x80) ? `\\u${hex(code, 4)}` : rune);
  });
  return `"${escaped}"`;
}

function scalar(value: Value, style: Style): Bytes {
  if (typeof value === 'string') return quoted(value, style);
  if (value === null || typeof value === 'boolean') return String(value);
  if (value instanceof Numeral) return value.text;
  if (typeof value !== 'number') return String(integerOf(value) ?? fail(`JSON cannot hold ${typeOf(value)}`));
  if (!Number.isFinite(value)) fail('JSON cannot hold an infinite number, or NaN');
  return Object.is(value, -0) ? '-0' : String(value);
}

/** As Go's `encoding/json`. The caller has weighed the value. */
export function encodeJson(value: Value, style: Style, margin = '\n'): Bytes {
  if (!(value instanceof List || value instanceof Dict || value instanceof Struct)) return scalar(value, style);
  if (!(value instanceof Struct) && value.isNil && !(value instanceof Dict && value.entries.size > 0)) return 'null';
  if (value instanceof Dict && value.keyType !== 'string') fail('JSON cannot hold a map from parseYAML');
  const [outer, inner, colon] = style.isPretty ? [margin, `${margin}  `, ': '] : ['', '', ':'];
  const member = ([key, item]: [Value, Value]): Bytes => {
    return quoted(key as Bytes, style) + colon + encodeJson(item, style, inner);
  };
  const parts =
    value instanceof List
      ? value.items.map((item) => encodeJson(item, style, inner))
      : (value instanceof Dict ? value.sorted() : Object.entries(value.fields)).map(member);
  checkBytes(parts.reduce((sum, part) => sum + part.length + inner.length, 0));
  const body = parts.length > 0 ? inner + parts.join(`,${inner}`) + outer : '';
  return value instanceof List ? `[${body}]` : `{${body}}`;
}

function toValue(json: unknown, depth: number): Value {
  checkNesting(depth);
  if (typeof json === 'string') return fromText(json);
  if (typeof json === 'number' && !Number.isFinite(json)) fail('the JSON has a number that is too large');
  if (typeof json !== 'object' || json === null) return json as Value;
  if (Array.isArray(json)) return new List(json.map((item) => toValue(item, depth + 1)));
  return new Dict(Object.entries(json).map(([name, item]) => [fromText(name), toValue(item, depth + 1)]));
}

/** Every number is a float, and of two equal names the last counts, as in Go. */
export function decodeJson(source: Bytes): Value {
  let json: unknown;
  try {
    json = JSON.parse(toText(source));
  } catch {
    // The parser's message quotes the text.
    fail('the text is not valid JSON');
  }
  return toValue(json, 0);
}
