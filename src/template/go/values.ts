import { fail } from '../errors.js';
import { checkBytes, checkItems, checkNesting } from '../limits.js';
import type { Bytes } from './bytes.js';

/** A Go value. A bigint is an `int`, a number a `float64`, and null is `nil`. */
export type Value =
  null | boolean | Bytes | bigint | number | Sized | Numeral | Complex | List | Dict | Struct | Counter | Missing;

/** An integer of another type than `int`. */
export class Sized {
  constructor(
    readonly type: 'int64' | 'uint64' | 'uint8',
    readonly value: bigint,
  ) {}
}

/** A number from Vault, Go's `json.Number`: it prints and compares as a string, but is encoded as a number. */
export class Numeral {
  constructor(readonly text: Bytes) {}
}

export class Complex {
  constructor(
    readonly real: number,
    readonly imaginary: number,
  ) {}
}

export const ANY = 'interface {}';

export class List {
  constructor(
    readonly items: readonly Value[],
    readonly itemType = ANY,
    /** A nil slice is `null` in JSON. */
    readonly isNil = false,
  ) {}
}

export type Key = null | boolean | Bytes | bigint | number;

export class Dict {
  readonly entries: Map<Key, Value>;

  constructor(
    entries: Iterable<readonly [Key, Value]> = [],
    readonly itemType = ANY,
    readonly keyType = 'string',
    readonly isNil = false,
  ) {
    this.entries = new Map(entries);
  }

  sorted(): [Key, Value][] {
    return [...this.entries].sort(([a], [b]) => {
      if (typeof a !== typeof b || a === null || b === null) return typeof a < typeof b ? -1 : 1;
      return a < b ? -1 : 1;
    });
  }
}

/** With a `type` that starts with `*`, it is a pointer to a struct. */
export class Struct {
  constructor(
    readonly type: string,
    readonly fields: Readonly<Record<string, Value>>,
  ) {}
}

/** The channel that `loop` gives. Each number comes out of it once. */
export class Counter {
  constructor(
    public next: bigint,
    readonly end: bigint,
  ) {}
}

/** What stands for something that is not there. It may be tested, but never reaches the output. */
export class Missing {
  constructor(
    readonly what: string,
    readonly advice = 'Correct the name, or test for it with "if", "with" or "or"',
  ) {}

  refuse(): never {
    return fail(`${this.what} is missing. ${this.advice}`);
  }
}

export const int64 = (value: bigint): Sized => new Sized('int64', BigInt.asIntN(64, value));
export const uint64 = (value: bigint): Sized => new Sized('uint64', BigInt.asUintN(64, value));
export const strings = (items: readonly Bytes[], isNil = false): List => new List(items, 'string', isNil);

export const isNothing = (value: Value): value is null | Missing => value === null || value instanceof Missing;
export const isUnsigned = (value: Value): boolean => value instanceof Sized && value.type !== 'int64';

export function integerOf(value: Value): bigint | undefined {
  return typeof value === 'bigint' ? value : value instanceof Sized ? value.value : undefined;
}

export function stringOf(value: Value): Bytes | undefined {
  return typeof value === 'string' ? value : value instanceof Numeral ? value.text : undefined;
}

export function typeOf(value: Value): string {
  if (isNothing(value)) return '<nil>';
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'bool';
  if (typeof value === 'bigint') return 'int';
  if (typeof value === 'number') return 'float64';
  if (value instanceof Numeral) return 'json.Number';
  if (value instanceof Complex) return 'complex128';
  if (value instanceof List) return `[]${value.itemType}`;
  if (value instanceof Dict) return `map[${value.keyType}]${value.itemType}`;
  return value instanceof Counter ? '<-chan int64' : value.type;
}

export function lengthOf(value: Value): number | undefined {
  if (value instanceof List) return value.items.length;
  return value instanceof Dict ? value.entries.size : stringOf(value)?.length;
}

export function isTrue(value: Value): boolean {
  if (isNothing(value)) return false;
  if (value instanceof Complex) return value.real !== 0 || value.imaginary !== 0;
  return value !== false && (lengthOf(value) ?? integerOf(value) ?? value) !== 0 && integerOf(value) !== 0n;
}

/** Checks a value before it is printed or encoded, and gives its size. A map can be made to hold itself. */
export function weigh(whole: Value): number {
  let [bytes, items] = [0, 0];
  const visit = (value: Value, depth: number): void => {
    checkNesting(depth);
    checkItems(items++);
    if (value instanceof Missing) value.refuse();
    else if (value instanceof List) for (const item of value.items) visit(item, depth + 1);
    else if (value instanceof Struct) for (const item of Object.values(value.fields)) visit(item, depth + 1);
    else if (value instanceof Dict)
      for (const [key, item] of value.entries) {
        bytes += stringOf(key)?.length ?? 0;
        visit(item, depth + 1);
      }
    else bytes += stringOf(value)?.length ?? 0;
    checkBytes(bytes);
  };
  visit(whole, 0);
  return bytes + items;
}
