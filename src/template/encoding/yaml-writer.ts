import { fail } from '../errors.js';
import { type Bytes, toText } from '../go/bytes.js';
import { formatFloat } from '../go/floats.js';
import { fitsInt, parseDecimal, parseFloat64 } from '../go/numbers.js';
import { Dict, integerOf, List, Numeral, Struct, typeOf, type Value } from '../go/values.js';
import { checkBytes } from '../limits.js';
import { yamlString } from './yaml-strings.js';

const LONGEST_PLAIN_KEY = 128;
const NOT_FINITE: Partial<Record<string, string>> = { '+Inf': '.inf', '-Inf': '-.inf', NaN: '.nan' };

/** go-yaml's order: numbers within names count by size, and letters come after all else. */
function compareNames(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  if (at === a.length || at === b.length) return a.length - b.length;
  const [x, y] = [a.charAt(at), b.charAt(at)];
  const [isLetterX, isLetterY] = [/\p{L}/u.test(x), /\p{L}/u.test(y)];
  if (isLetterX !== isLetterY) return isLetterX ? 1 : -1;
  if (!isLetterX) {
    let start = at;
    while (a[start - 1] === '0') start--;
    // Zeros count where they continue a number that has begun.
    const lead = (x === '0' || y === '0') && /[1-9]/.test(a.charAt(start - 1)) ? '1' : '0';
    const [m = '', n = ''] = [a, b].map((name) => /^\d*/.exec(name.slice(at))?.[0]);
    const order = Number(lead + m) - Number(lead + n) || m.length - n.length;
    if (order) return order;
  }
  return x < y ? -1 : 1;
}

function compareKeys([a]: [Value, Value], [b]: [Value, Value]): number {
  if (typeof a === 'string' && typeof b === 'string') return compareNames(toText(a), toText(b));
  return typeof a === 'string' ? 1 : typeof b === 'string' ? -1 : Number(a) - Number(b);
}

function scalar(value: Value, margin: string): Bytes {
  if (typeof value === 'string') return yamlString(value, margin);
  if (value === null || typeof value === 'boolean') return String(value);
  if (typeof value === 'number') return NOT_FINITE[formatFloat(value, 'g')] ?? formatFloat(value, 'g');
  if (!(value instanceof Numeral)) return String(integerOf(value) ?? fail(`YAML cannot hold ${typeOf(value)}`));
  const integer = parseDecimal(value.text);
  return scalar(integer !== undefined && fitsInt(integer) ? integer : (parseFloat64(value.text) ?? value.text), margin);
}

function entriesOf(value: Dict | Struct): [Value, Value][] {
  if (value instanceof Dict) return [...value.entries].sort(compareKeys);
  return Object.entries(value.fields).map(([name, item]) => [name.toLowerCase(), item]);
}

function entry(key: Value, item: Value, margin: string): Bytes {
  const inner = `${margin}  `;
  if (typeof key === 'string' && (key.length > LONGEST_PLAIN_KEY || key.includes('\n')))
    return `? ${scalar(key, inner)}\n${margin}: ${node(item, inner)}`;
  const name = scalar(key, inner);
  if (item instanceof List && item.items.length > 0) return `${name}:\n${margin}${node(item, margin)}`;
  const isBlock = item instanceof Struct || (item instanceof Dict && item.entries.size > 0);
  return `${name}:${isBlock ? `\n${inner}` : ' '}${node(item, inner)}`;
}

/** The first line continues the caller's, and the others begin with `margin`. */
function node(value: Value, margin: string): Bytes {
  if (!(value instanceof List || value instanceof Dict || value instanceof Struct))
    return scalar(value, margin || '  ');
  const parts =
    value instanceof List
      ? value.items.map((item) => `- ${node(item, `${margin}  `)}`)
      : entriesOf(value).map(([key, item]) => entry(key, item, margin));
  checkBytes(parts.reduce((sum, part) => sum + part.length + margin.length, 0));
  return parts.join(`\n${margin}`) || (value instanceof List ? '[]' : '{}');
}

/** In the layout of go-yaml 2.3, which no option of the `yaml` package gives. The caller has weighed the value. */
export const encodeYaml = (value: Value): Bytes => node(value, '');
