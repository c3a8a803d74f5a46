import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import type { Value } from '../go/values.js';

export interface Result {
  readonly value: Value;
  /** Made of the template's text, the environment and listed names alone, so a message may show it. */
  readonly isPublic: boolean;
}

export const hidden = (value: Value): Result => ({ value, isPublic: false });

/** The dot, and the variables that were declared in one block. */
export class Scope {
  #variables: Map<Bytes, Result> | undefined;

  constructor(
    readonly dot: Result,
    readonly outer?: Scope,
  ) {
    if (!outer) this.declare('$', dot);
  }

  declare(name: Bytes, result: Result): void {
    (this.#variables ??= new Map()).set(name, result);
  }

  assign(name: Bytes, result: Result): void {
    Scope.#holder(this, name).set(name, result);
  }

  get(name: Bytes): Result {
    return Scope.#holder(this, name).get(name) as Result;
  }

  static #holder(inner: Scope, name: Bytes): Map<Bytes, Result> {
    for (let scope: Scope | undefined = inner; scope; scope = scope.outer)
      if (scope.#variables?.has(name)) return scope.#variables;
    return fail(`the variable ${shown(name)} is not defined here`);
  }
}
