import { fail } from '../errors.js';
import type { Bytes } from '../go/bytes.js';
import {
  Counter,
  Dict,
  integerOf,
  isNothing,
  isTrue,
  isUnsigned,
  List,
  Numeral,
  stringOf,
  Struct,
  typeOf,
  weigh,
} from '../go/values.js';
import type { Value } from '../go/values.js';
import { checkNesting } from '../limits.js';
import { func, type Func, type Functions, PAIR, variadic } from './signature.js';
import { parseInt64 } from './text.js';

/** Only strings, signed integers and floats are ever found, and only among their own kind. */
function isSame(a: Value, b: Value): boolean {
  if (a instanceof Numeral) return b instanceof Numeral && a.text === b.text;
  if (typeof a === 'string' || typeof a === 'number') return a === b;
  return integerOf(a) !== undefined && integerOf(a) === integerOf(b) && !isUnsigned(a) && !isUnsigned(b);
}

function holds(whole: Value, item: Value): boolean {
  if (whole instanceof List) return whole.items.some((one) => isSame(one, item));
  return typeOf(whole) === typeOf(item) && (stringOf(whole)?.includes(stringOf(item) ?? '') ?? false);
}

function counting(verdict: (found: number, all: number) => boolean): Func {
  return func(['list', 'optional'], async ({ items }, whole, { budget }) => {
    let found = 0;
    for (const item of items) {
      if (holds(whole, item)) found++;
      await budget.breathe();
    }
    return verdict(found, items.length);
  });
}

const fieldsOf = ({ items }: List): Record<'Key' | 'Value', Bytes>[] =>
  items.map((pair) => (pair as Struct).fields as Record<'Key' | 'Value', Bytes>);

function byKey(pairs: List): Dict {
  const groups = new Map<Bytes, Dict>();
  for (const fields of fieldsOf(pairs)) {
    const [top = '', ...below] = fields.Key.split('/');
    const [key, group] = [below.join('/'), groups.get(top) ?? new Dict([], PAIR)];
    if (key === '') continue;
    group.entries.set(key, new Struct(PAIR, { ...fields, Key: key }));
    groups.set(top, group);
  }
  return new Dict(groups, `map[string]${PAIR}`);
}

function explode(entries: readonly (readonly [Value, Value])[]): Dict {
  const root = new Dict();
  for (const [path, value] of entries) {
    const names = (path as Bytes).split('/');
    checkNesting(names.length);
    const last = names.pop();
    const parent = names.reduce((map, name) => {
      if (!map.entries.has(name)) map.entries.set(name, new Dict());
      const inner = map.entries.get(name);
      return inner instanceof Dict ? inner : fail('cannot explode: a name is both a key and a directory');
    }, root);
    if (last) parent.entries.set(last, value);
  }
  return root;
}

/** Changes `target`, as the original does. Without `overrides`, only what is absent or empty is filled in. */
export function merge(target: Dict, source: Dict, overrides: boolean, depth = 0): Dict {
  checkNesting(depth);
  if (depth === 0) weigh(source);
  for (const [key, value] of [...source.entries]) {
    const present = target.entries.get(key) ?? null;
    if (present instanceof Dict && value instanceof Dict) merge(present, value, overrides, depth + 1);
    else if (overrides || (!isTrue(present) && !isNothing(value))) target.entries.set(key, value);
  }
  return target;
}

function loop(bounds: Value[]): Counter {
  const numbers = bounds.map((bound) => {
    const digits = stringOf(bound);
    if (digits !== undefined) return parseInt64(digits).value;
    return integerOf(bound) ?? fail(`loop needs integers, but got ${typeOf(bound)}`);
  });
  const [end, start = 0n, ...more] = numbers.reverse();
  return end === undefined || more.length > 0 ? fail('loop takes 1 or 2 arguments') : new Counter(start, end);
}

export const collections: Functions = {
  in: func(['optional', 'optional'], holds),
  contains: func(['optional', 'optional'], (item, whole) => holds(whole, item)),
  containsAll: counting((found, all) => found === all),
  containsAny: counting((found) => found > 0),
  containsNone: counting((found) => found === 0),
  containsNotAll: counting((found, all) => found < all),
  byKey: func(['pairs'], byKey),
  explode: func(['pairs'], (pairs) => explode(fieldsOf(pairs).map(({ Key, Value }) => [Key, Value]))),
  explodeMap: func(['map'], (map) => explode(map.sorted())),
  mergeMap: func(['map', 'map'], (target, source) => merge(target, source, false)),
  mergeMapWithOverride: func(['map', 'map'], (target, source) => merge(target, source, true)),
  loop: variadic([], 'any', loop),
};
