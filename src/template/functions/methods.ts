import { fail } from '../errors.js';
import type { Bytes } from '../go/bytes.js';
import { fitsInt, parseDecimal, parseFloat64 } from '../go/numbers.js';
import { ANY, Dict, int64, List, Missing, Numeral, Struct, typeOf, type Value } from '../go/values.js';
import { CERTIFICATE } from './replies.js';
import { func, type Func, type Functions } from './signature.js';

export const SCRATCH = new Struct('*template.Scratch', {});

function put(map: Dict, key: Bytes, value: Value, replaces: boolean): Bytes {
  if (replaces || !map.entries.has(key)) map.entries.set(key, value);
  return '';
}

const isMap = (value: Value | undefined): value is Dict => typeOf(value ?? null) === `map[string]${ANY}`;

const set = (replaces: boolean): Func =>
  func(['string', 'optional'], (key, value, { scratch }) => put(scratch, key, value, replaces));

const mapSet = (replaces: boolean): Func =>
  func(['string', 'string', 'optional'], (name, key, value, call) => {
    put(call.scratch, name, new Dict(), false);
    const map = call.scratch.entries.get(name);
    return isMap(map) ? put(map, key, value, replaces) : fail(`the scratch entry ${call.describe(0)} is not a map`);
  });

const OF_SCRATCH: Functions = {
  Key: func(['string'], (key, { scratch }) => scratch.entries.has(key)),
  Get: func(['string'], (key, call) => {
    const value = call.scratch.entries.get(key);
    return value === undefined ? new Missing(`the scratch entry ${call.describe(0)}`) : value;
  }),
  Set: set(true),
  SetX: set(false),
  MapSet: mapSet(true),
  MapSetX: mapSet(false),
  MapValues: func(['string'], (key, { scratch }) => {
    const map = scratch.entries.get(key);
    return isMap(map) ? new List(map.sorted().map(([, value]) => value)) : new List([], ANY, true);
  }),
};

const ofNumeral = ({ text }: Numeral): Functions => ({
  String: func([], () => text),
  Float64: func([], () => parseFloat64(text) ?? fail('Float64: the number is too large')),
  Int64: func([], () => {
    const value = parseDecimal(text);
    return value !== undefined && fitsInt(value) ? int64(value) : fail('Int64: the number is no integer of 64 bits');
  }),
});

export function methodOf(owner: Value, name: Bytes): Func | undefined {
  if (owner instanceof Struct && owner.type === CERTIFICATE && name === 'Data') return func([], () => owner);
  const methods = owner === SCRATCH ? OF_SCRATCH : owner instanceof Numeral ? ofNumeral(owner) : undefined;
  return methods && Object.hasOwn(methods, name) ? methods[name] : undefined;
}
