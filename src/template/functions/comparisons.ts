import { fail } from '../errors.js';
import { Complex, Dict, integerOf, isNothing, List, stringOf, typeOf, type Value } from '../go/values.js';
import { func, type Functions, variadic } from './signature.js';

const plain = (value: Value): Value => stringOf(value) ?? integerOf(value) ?? value;
const isNil = (value: Value): boolean =>
  isNothing(value) || ((value instanceof List || value instanceof Dict) && value.isNil);

function refuse(a: Value, b: Value): never {
  const hasNumeral = [a, b].some((value) => typeOf(value) === 'json.Number');
  const advice = hasNumeral ? '. A number from Vault compares as a string, until it is piped to: print | parseInt' : '';
  return fail(`cannot compare ${typeOf(a)} with ${typeOf(b)}${advice}`);
}

function equal(a: Value, b: Value): boolean {
  if (isNothing(a) || isNothing(b)) return isNil(a) && isNil(b);
  const [x, y] = [plain(a), plain(b)];
  if (typeof x !== typeof y || x?.constructor !== y?.constructor) refuse(a, b);
  if (isNil(x) || isNil(y)) return isNil(x) && isNil(y);
  if (x instanceof List || x instanceof Dict) refuse(a, b);
  return x instanceof Complex && y instanceof Complex ? x.real === y.real && x.imaginary === y.imaginary : x === y;
}

function less(a: Value, b: Value): boolean {
  const [x, y] = [plain(a), plain(b)];
  if (typeof x !== typeof y || typeof x === 'object' || typeof x === 'boolean') refuse(a, b);
  return x < (y as typeof x);
}

export const comparisons: Functions = {
  eq: variadic(['optional', 'optional'], 'optional', (a, b, more) => [b, ...more].some((other) => equal(a, other))),
  ne: func(['optional', 'optional'], (a, b) => !equal(a, b)),
  lt: func(['any', 'any'], less),
  le: func(['any', 'any'], (a, b) => less(a, b) || equal(a, b)),
  gt: func(['any', 'any'], (a, b) => !less(a, b) && !equal(a, b)),
  ge: func(['any', 'any'], (a, b) => !less(a, b)),
};
