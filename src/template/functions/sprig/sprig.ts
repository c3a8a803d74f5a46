import { decodeJson } from '../../encoding/json.js';
import { fail } from '../../errors.js';
import { Dict, isNothing, isTrue, List, Numeral, typeOf, type Value } from '../../go/values.js';
import { digest, encodings } from '../encodings.js';
import { regexps, regexReplaceAll } from '../regexps.js';
import { func, type Func, type Functions, variadic } from '../signature.js';
import { collections } from './collections.js';
import { numbers } from './numbers.js';
import { text } from './text.js';

function kindOf(value: Value): string {
  if (isNothing(value)) return 'invalid';
  if (value instanceof Numeral) return 'string';
  return value instanceof List ? 'slice' : value instanceof Dict ? 'map' : typeOf(value).replace(/^\*.*/, 'ptr');
}

const others: Functions = {
  default: variadic(['optional'], 'optional', (fallback, [given = null]) => (isTrue(given) ? given : fallback)),
  empty: func(['optional'], (value) => !isTrue(value)),
  coalesce: variadic([], 'optional', (values) => values.find(isTrue) ?? null),
  all: variadic([], 'optional', (values) => values.every(isTrue)),
  any: variadic([], 'optional', (values) => values.some(isTrue)),
  ternary: func(['optional', 'optional', 'bool'], (yes, no, condition) => (condition ? yes : no)),
  fail: func(['string'], (_, call) => fail(`it stops itself with the message ${call.describe(0)}`)),
  kindOf: func(['optional'], kindOf),
  kindIs: func(['string', 'optional'], (kind, value) => kindOf(value) === kind),
  typeOf: func(['optional'], typeOf),
  typeIs: func(['string', 'optional'], (type, value) => typeOf(value) === type),
  b64enc: encodings.base64Encode as Func,
  b64dec: encodings.base64Decode as Func,
  sha1sum: digest('sha1'),
  sha256sum: digest('sha256'),
  toJson: encodings.toJSON as Func,
  toPrettyJson: encodings.toJSONPretty as Func,
  toRawJson: encodings.toUnescapedJSON as Func,
  fromJson: func(['string'], (source) => (source === '' ? null : decodeJson(source))),
  regexMatch: regexps.regexMatch as Func,
  regexReplaceAll: func(['string', 'string', 'string'], (pattern, subject, replacement, call) =>
    regexReplaceAll(pattern, replacement, subject, call),
  ),
};

/** The part of the Sprig library that config files need, under the names that consul-template gives it. */
export const sprig: Functions = Object.fromEntries(
  Object.entries({ ...text, ...collections, ...numbers, ...others }).map(([name, one]) => [`sprig_${name}`, one]),
);
