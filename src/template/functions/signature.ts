import { fail } from '../errors.js';
import type { Bytes } from '../go/bytes.js';
import { ANY, Dict, List, Missing, Numeral, typeOf, type Value, weigh } from '../go/values.js';
import type { Inputs } from '../inputs.js';
import type { Budget } from '../run/budget.js';

/** What a function may use besides its arguments. */
export interface Call {
  readonly inputs: Inputs;
  readonly budget: Budget;
  readonly scratch: Dict;
  /** An argument, for a message: its value if nothing from a store went into it, and else how it is written. */
  describe(index: number): string;
  /** Nothing from a store went into the first argument. */
  readonly isFirstPublic: boolean;
  execute(name: Bytes, dot: Value): Promise<Bytes>;
}

interface Types {
  string: Bytes;
  int: bigint;
  bool: boolean;
  /** Anything that is there. */
  any: Value;
  /** Anything, even a missing field. */
  optional: Value;
  /** Anything that is there and can be written out whole. */
  printable: Value;
  map: Dict;
  list: List;
  strings: List;
  pairs: List;
}
export type Type = keyof Types;
type Result = Value | Promise<Value>;
type Arguments<T extends readonly Type[]> = { -readonly [I in keyof T]: Types[T[I]] };

export interface Func {
  readonly takes: readonly Type[];
  readonly rest?: Type;
  /** The store that it reads. */
  readonly store?: 'consul' | 'vault';
  run(values: Value[], call: Call): Result;
}
export type Functions = Readonly<Record<string, Func>>;

export function func<const T extends readonly Type[]>(
  takes: T,
  run: (...args: [...Arguments<T>, Call]) => Result,
): Func {
  return { takes, run: (values, call) => run(...([...values, call] as [...Arguments<T>, Call])) };
}

/** A function whose further arguments come as one array. */
export function variadic<const T extends readonly Type[], R extends Type>(
  takes: T,
  rest: R,
  run: (...args: [...Arguments<T>, Types[R][], Call]) => Result,
): Func {
  const { length } = takes;
  return {
    takes,
    rest,
    run: (values, call) =>
      run(...([...values.slice(0, length), values.slice(length), call] as [...Arguments<T>, Types[R][], Call])),
  };
}

export const PAIR = '*dependency.KeyPair';
const GO_TYPES: Partial<Record<Type, string>> = {
  string: 'string',
  int: 'int',
  bool: 'bool',
  map: `map[string]${ANY}`,
  list: `[]${ANY}`,
  strings: '[]string',
  pairs: `[]${PAIR}`,
};

export function checkCount(name: string, { takes, rest }: Func, count: number): void {
  if (rest ? count >= takes.length : count === takes.length) return;
  const wanted = `${rest ? 'at least ' : ''}${takes.length} argument${takes.length === 1 ? '' : 's'}`;
  fail(`${name} takes ${wanted}, but got ${count}`);
}

/** Go converts nothing: a number is not a string, and an `int64` not an `int`. */
export function checkArgument(name: string, index: number, type: Type, value: Value, budget: Budget): Value {
  if (value instanceof Missing && type !== 'optional') value.refuse();
  if (type === 'printable') budget.spend(weigh(value));
  const wanted = GO_TYPES[type];
  if (wanted === undefined || wanted === typeOf(value)) return value;
  if (value === null && type === 'map') return new Dict();
  if (value === null && wanted.startsWith('[]')) return new List([], wanted.slice(2), true);
  const advice = type === 'string' && value !== null ? '. Pass it through "print" first' : '';
  const given = value instanceof Numeral ? 'a number from Vault' : typeOf(value);
  return fail(`argument ${index + 1} of ${name} must be of type ${wanted}, but is ${given}${advice}`);
}
