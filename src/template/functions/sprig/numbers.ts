import { fail } from '../../errors.js';
import { fitsInt, parseDecimal, parseFloat64, parseInteger } from '../../go/numbers.js';
import { int64, integerOf, List, stringOf, type Value } from '../../go/values.js';
import { checkItems } from '../../limits.js';
import { divisor } from '../arithmetic.js';
import { func, type Func, type Functions, variadic } from '../signature.js';

/** Sprig takes what is no number for 0. */
function toInteger(value: Value): bigint {
  if (typeof value === 'number') return Number.isFinite(value) ? BigInt(Math.trunc(value)) : 0n;
  const integer = integerOf(value) ?? parseInteger(stringOf(value)?.replace(/\.0+$/, '') ?? '');
  return integer !== undefined && fitsInt(integer) ? integer : BigInt(value === true);
}

function toFloat(value: Value): number {
  const digits = stringOf(value);
  if (digits !== undefined) return parseFloat64(digits) ?? 0;
  return typeof value === 'number' ? value : Number(toInteger(value));
}

type Operator = (a: bigint, b: bigint) => bigint;
const ofTwo = (operator: Operator): Func => func(['any', 'any'], (a, b) => int64(operator(toInteger(a), toInteger(b))));
const ofMany = (operator: Operator): Func =>
  variadic(['any'], 'any', (first, rest) => int64(rest.map(toInteger).reduce(operator, toInteger(first))));

function until(end: bigint): List {
  const length = Math.abs(Number(end));
  checkItems(length);
  return new List(
    Array.from({ length }, (_, index) => BigInt(end < 0n ? -index : index)),
    'int',
  );
}

function round(value: Value, places: bigint, [threshold = 0.5]: Value[]): number {
  if (typeof threshold !== 'number') fail('the third argument of sprig_round must be a float64');
  const scale = 10 ** Number(places);
  const scaled = toFloat(value) * scale;
  return (scaled % 1 >= threshold ? Math.ceil(scaled) : Math.floor(scaled)) / scale;
}

export const numbers: Functions = {
  atoi: func(['string'], (digits) => toInteger(parseDecimal(digits) ?? 0n)),
  int: func(['any'], toInteger),
  int64: func(['any'], (value) => int64(toInteger(value))),
  float64: func(['any'], toFloat),
  add1: func(['any'], (value) => int64(toInteger(value) + 1n)),
  add: ofMany((a, b) => a + b),
  mul: ofMany((a, b) => a * b),
  max: ofMany((a, b) => (a > b ? a : b)),
  min: ofMany((a, b) => (a < b ? a : b)),
  sub: ofTwo((a, b) => a - b),
  div: ofTwo((a, b) => a / divisor(b)),
  mod: ofTwo((a, b) => a % divisor(b)),
  floor: func(['any'], (value) => Math.floor(toFloat(value))),
  ceil: func(['any'], (value) => Math.ceil(toFloat(value))),
  round: variadic(['any', 'int'], 'any', round),
  until: func(['int'], until),
};
