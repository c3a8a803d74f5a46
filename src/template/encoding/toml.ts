import { fail } from '../errors.js';
import type { Bytes } from '../go/bytes.js';
import { formatFloat } from '../go/floats.js';
import { Dict, integerOf, List, stringOf, Struct, typeOf, type Value } from '../go/values.js';
import { checkBytes } from '../limits.js';

const ESCAPES: Record<string, string> = { '\t': '\\t', '\n': '\\n', '\r': '\\r', '"': '\\"', '\\': '\\\\' };

const quoted = (bytes: Bytes): Bytes => `"${bytes.replace(/[\t\n\r"\\]/g, (one) => ESCAPES[one] ?? one)}"`;
const nameOf = (key: Bytes): Bytes => (/^[\w-]+$/.test(key) ? key : quoted(key));

function kindOf(value: Value): string {
  if (value instanceof Dict || value instanceof Struct) return 'table';
  if (!(value instanceof List)) return stringOf(value) !== undefined ? 'string' : typeOf(integerOf(value) ?? value);
  const kinds = new Set(value.items.map(kindOf));
  if (kinds.has('<nil>') || kinds.size > 1) fail('TOML cannot hold a list with null, or with items of several types');
  return kinds.has('table') ? 'tables' : 'list';
}

function inline(value: Value): Bytes {
  if (value instanceof List) return `[${value.items.map(inline).join(', ')}]`;
  if (typeof value === 'boolean') return String(value);
  if (typeof value === 'number') return formatFloat(value, 'f').replace(/^[^.]*$/, '$&.0');
  const text = stringOf(value);
  return text !== undefined ? quoted(text) : String(integerOf(value) ?? fail(`TOML cannot hold ${typeOf(value)} here`));
}

/** In the layout of BurntSushi/toml 0.3: plain values first, and each level indented. The caller has weighed it. */
export function encodeToml(root: Value): Bytes {
  let output = '';
  const write = (line: Bytes): void => checkBytes((output += `${line}\n`).length);
  const table = (map: Value, path: readonly Bytes[]): void => {
    if (!(map instanceof Dict || map instanceof Struct)) fail(`toTOML needs a map, but got ${typeOf(map)}`);
    const entries = (map instanceof Dict ? map.sorted() : Object.entries(map.fields)).filter(
      ([, item]) => item !== null && !((item instanceof List || item instanceof Dict) && item.isNil),
    );
    const isTable = ([, item]: [Value, Value]): boolean => kindOf(item).startsWith('table');
    const margin = '  '.repeat(path.length);
    for (const [key, item] of [...entries.filter((entry) => !isTable(entry)), ...entries.filter(isTable)]) {
      if (typeof key !== 'string' || key === '') fail('TOML cannot hold a key that is empty or no string');
      const inner = [...path, nameOf(key)];
      if (!isTable([key, item])) write(`${margin}${nameOf(key)} = ${inline(item)}`);
      else if (item instanceof List)
        for (const one of item.items) {
          write(`\n${margin}[[${inner.join('.')}]]`);
          table(one, inner);
        }
      else {
        write(`${path.length === 0 ? '\n' : ''}${margin}[${inner.join('.')}]`);
        table(item, inner);
      }
    }
  };
  table(root, []);
  return output;
}
