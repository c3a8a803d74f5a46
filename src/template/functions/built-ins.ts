import { fail } from '../errors.js';
import { sprint, sprintln } from '../go/print.js';
import { sprintf } from '../go/printf.js';
import {
  Counter,
  Dict,
  integerOf,
  isTrue,
  lengthOf,
  List,
  Missing,
  Numeral,
  Sized,
  stringOf,
  typeOf,
} from '../go/values.js';
import type { Key, Value } from '../go/values.js';
import { itemOf } from '../run/fields.js';
import { type Call, func, type Functions, variadic } from './signature.js';

function position(name: string, index: Value, last: number): number {
  const at = integerOf(index) ?? fail(`${name} needs an integer as a position, but got ${typeOf(index)}`);
  return at >= 0 && at <= last ? Number(at) : fail(`${name}: the position is out of range`);
}

function index(whole: Value, keys: Value[], call: Call): Value {
  if (whole === null) fail('index cannot look into nil');
  return keys.reduce<Value>((owner, key, at) => {
    if (owner instanceof Missing) owner.refuse();
    if (owner instanceof List) return owner.items[position('index', key, owner.items.length - 1)] ?? null;
    if (owner instanceof Dict) {
      if (owner.keyType === 'string' && typeof key !== 'string')
        fail(`index needs a string as the key of this map, but got ${typeOf(key)}`);
      return itemOf(owner, key as Key, () => `the field ${call.describe(at + 1)}`);
    }
    const bytes = stringOf(owner) ?? fail(`index cannot look into ${typeOf(owner)}`);
    return new Sized('uint8', BigInt(bytes.charCodeAt(position('index', key, bytes.length - 1))));
  }, whole);
}

function slice(whole: Value, bounds: Value[]): Value {
  const sliced = whole instanceof List ? whole.items : (stringOf(whole) ?? fail(`slice cannot cut ${typeOf(whole)}`));
  if (bounds.length > (whole instanceof List ? 3 : 2)) fail('slice got too many positions');
  const [start = 0, end = sliced.length, most = end] = bounds.map((bound) => position('slice', bound, sliced.length));
  if (start > end || end > most) fail('slice: the positions are not in order');
  if (whole instanceof List) return new List(whole.items.slice(start, end), whole.itemType, whole.isNil);
  const part = (sliced as string).slice(start, end);
  return whole instanceof Numeral ? new Numeral(part) : part;
}

/** The evaluator stops at the argument that decides, so only the last one is left to give. */
const lastArgument = variadic(['optional'], 'optional', (first, rest) =>
  rest.length > 0 ? (rest.at(-1) ?? null) : first,
);

export const builtIns: Functions = {
  and: lastArgument,
  or: lastArgument,
  not: func(['optional'], (value) => !isTrue(value)),
  len: func(['any'], (value) =>
    value instanceof Counter ? 0n : BigInt(lengthOf(value) ?? fail(`len cannot measure ${typeOf(value)}`)),
  ),
  index: variadic(['any'], 'any', index),
  slice: variadic(['any'], 'any', slice),
  call: variadic(['any'], 'any', (value) => fail(`call needs a function, but got ${typeOf(value)}`)),
  print: variadic([], 'printable', sprint),
  println: variadic([], 'printable', sprintln),
  printf: variadic(['string'], 'printable', sprintf),
};
