import { fail } from '../errors.js';
import { int64, integerOf, isUnsigned, Numeral, typeOf, uint64, type Value } from '../go/values.js';
import { func, type Func, type Functions } from './signature.js';

function numberOf(value: Value): bigint | number {
  if (typeof value === 'number') return value;
  const advice =
    value instanceof Numeral ? '. Pipe it to: print | parseInt' : typeof value === 'string' ? '. Use parseInt' : '';
  return integerOf(value) ?? fail(`arithmetic needs numbers, but got ${typeOf(value)}${advice}`);
}

/** The last argument is the left operand, so that `10 | subtract 3` is 7. */
function operator(onIntegers: (a: bigint, b: bigint) => bigint, onFloats: (a: number, b: number) => number): Func {
  return func(['any', 'any'], (right, left) => {
    const [a, b] = [numberOf(left), numberOf(right)];
    if (typeof a === 'number' || typeof b === 'number') return onFloats(Number(a), Number(b));
    if (isUnsigned(left) && isUnsigned(right)) return uint64(onIntegers(a, b));
    return int64(onIntegers(BigInt.asIntN(64, a), BigInt.asIntN(64, b)));
  });
}

function chooser(prefersLeft: (a: bigint | number, b: bigint | number) => boolean): Func {
  return func(['any', 'any'], (right, left) => {
    const chosen = prefersLeft(numberOf(left), numberOf(right)) ? left : right;
    const value = numberOf(chosen);
    return typeof value === 'number' ? value : isUnsigned(chosen) ? uint64(value) : int64(value);
  });
}

export const divisor = (value: bigint): bigint => value || fail('division by zero');

export const arithmetic: Functions = {
  add: operator(
    (a, b) => a + b,
    (a, b) => a + b,
  ),
  subtract: operator(
    (a, b) => a - b,
    (a, b) => a - b,
  ),
  multiply: operator(
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  divide: operator(
    (a, b) => a / divisor(b),
    (a, b) => a / b,
  ),
  modulo: operator(
    (a, b) => a % divisor(b),
    () => fail('modulo needs integers, but got float64'),
  ),
  minimum: chooser((a, b) => a < b),
  maximum: chooser((a, b) => a > b),
};
