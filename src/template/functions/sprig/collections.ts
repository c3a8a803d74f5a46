import { fail } from '../../errors.js';
import { formatValue } from '../../go/print.js';
import { Dict, isTrue, type Key, List, strings, typeOf, type Value, weigh } from '../../go/values.js';
import { checkItems } from '../../limits.js';
import { merge } from '../collections.js';
import { func, type Func, type Functions, variadic } from '../signature.js';

const itemsOf = (list: Value): readonly Value[] =>
  list instanceof List ? list.items : fail(`a list is required, but the argument is ${typeOf(list)}`);

/** Equal for values of the same type and content. */
function identity(value: Value): string {
  weigh(value);
  return `${typeOf(value)} ${formatValue(value, { verb: 'v', asSource: true })}`;
}

const reshaping = (change: (items: readonly Value[]) => readonly Value[]): Func =>
  func(['printable'], (list) => new List(change(itemsOf(list))));
const cutting = (start: number, end?: number): Func =>
  func(['any'], (list) => new List(itemsOf(list).slice(start, end), undefined, itemsOf(list).length === 0));

function concat(lists: Value[]): List {
  checkItems(lists.reduce<number>((sum, list) => sum + itemsOf(list).length, 0));
  return new List(lists.flatMap(itemsOf));
}

function dict(values: Value[]): Dict {
  const map = new Dict();
  for (let at = 0; at < values.length; at += 2) {
    const [key = null, value = ''] = values.slice(at, at + 2);
    weigh(key);
    map.entries.set(formatValue(key), value);
  }
  return map;
}

function dig(values: Value[]): Value {
  const [whole, fallback, ...path] = values.toReversed();
  if (whole === undefined || fallback === undefined || path.length === 0) fail('sprig_dig takes at least 3 arguments');
  let found: Value | undefined = whole;
  for (const key of path.reverse()) {
    found = found instanceof Dict ? found.entries.get(key as Key) : fail(`sprig_dig cannot look into ${typeOf(found)}`);
    if (found === undefined) return fallback;
  }
  return found;
}

const choosing = (keeps: boolean): Func =>
  variadic(
    ['map'],
    'string',
    (map, keys) => new Dict([...map.entries].filter(([key]) => keys.includes(key as string) === keeps)),
  );
const merging = (overrides: boolean): Func =>
  variadic(['map'], 'map', (first, rest) => rest.reduce((target, source) => merge(target, source, overrides), first));

export const collections: Functions = {
  list: variadic([], 'optional', (items) => new List(items)),
  first: func(['any'], (list) => itemsOf(list)[0] ?? null),
  last: func(['any'], (list) => itemsOf(list).at(-1) ?? null),
  rest: cutting(1),
  initial: cutting(0, -1),
  append: func(['any', 'optional'], (list, item) => new List([...itemsOf(list), item])),
  prepend: func(['any', 'optional'], (list, item) => new List([item, ...itemsOf(list)])),
  concat: variadic([], 'any', concat),
  reverse: reshaping((items) => items.toReversed()),
  compact: reshaping((items) => items.filter(isTrue)),
  uniq: reshaping((items) => [...new Map(items.map((item) => [identity(item), item])).values()]),
  has: func(
    ['printable', 'printable'],
    (item, list) => list !== null && itemsOf(list).map(identity).includes(identity(item)),
  ),
  without: variadic(['printable'], 'printable', (list, items) => {
    const unwanted = new Set(items.map(identity));
    return new List(itemsOf(list).filter((item) => !unwanted.has(identity(item))));
  }),
  dict: variadic([], 'optional', dict),
  get: func(['map', 'string'], ({ entries }, key) => (entries.has(key) ? (entries.get(key) ?? null) : '')),
  hasKey: func(['map', 'string'], ({ entries }, key) => entries.has(key)),
  set: func(['map', 'string', 'optional'], (map, key, value) => {
    map.entries.set(key, value);
    return map;
  }),
  unset: func(['map', 'string'], (map, key) => {
    map.entries.delete(key);
    return map;
  }),
  keys: variadic([], 'map', (maps) => strings(maps.flatMap((map) => map.sorted().map(([key]) => key as string)))),
  values: func(['map'], (map) => new List(map.sorted().map(([, value]) => value))),
  pick: choosing(true),
  omit: choosing(false),
  merge: merging(false),
  mergeOverwrite: merging(true),
  dig: variadic([], 'any', dig),
};
