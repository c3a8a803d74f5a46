import { closest } from '../../base/closest.js';
import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import { Dict, type Key, Missing, Struct, typeOf, type Value } from '../go/values.js';

/** The two versions of Vault's KV engine nest a secret's fields differently, and a template for one is often run on the other. */
function adviceOn({ entries }: Dict, key: Key): string | undefined {
  const inner = entries.get('data');
  if (inner instanceof Dict && inner.entries.has(key) && entries.has('metadata'))
    return 'In KV version 2 the fields are in .Data.data';
  return key === 'data' ? 'Only KV version 2 has .Data.data. Other engines have their fields in .Data' : undefined;
}

/** A map's item. As in consul-template, one that is absent is its type's zero, where that is something. */
export function itemOf(map: Dict, key: Key, what: () => string): Value {
  const item = map.entries.get(key);
  if (item !== undefined) return item;
  if (map.itemType === 'string') return '';
  const inner = /^map\[string\](.*)/.exec(map.itemType)?.[1];
  return inner === undefined ? new Missing(what(), adviceOn(map, key)) : new Dict([], inner, 'string', true);
}

/** `path` is how the template writes it, up to and including `name`. */
export function fieldOf(owner: Value, name: Bytes, path: () => Bytes): Value {
  if (owner instanceof Missing) owner.refuse();
  if (owner === null) fail(`cannot read ${shown(path())}: what comes before ${shown(name)} is null`);
  if (owner instanceof Dict) return itemOf(owner, name, () => `the field ${shown(path())}`);
  const fields = owner instanceof Struct ? owner.fields : {};
  if (Object.hasOwn(fields, name)) return fields[name] ?? null;
  const meant = closest(name, Object.keys(fields));
  const hint = meant === undefined ? '' : `. Did you mean ${meant}?`;
  return fail(`cannot read ${shown(path())}: ${typeOf(owner)} has no field ${shown(name)}${hint}`);
}
