import type { Bytes } from '../go/bytes.js';
import type { Value } from '../go/values.js';

export type Term =
  | { readonly kind: 'literal'; readonly value: Value }
  /** A constant that Go parses, and refuses only when it is used. */
  | { readonly kind: 'overflow' }
  | { readonly kind: 'dot' }
  | { readonly kind: 'variable'; readonly name: Bytes }
  | { readonly kind: 'function'; readonly name: Bytes }
  | { readonly kind: 'group'; readonly pipeline: Pipeline };

/** A term and the fields that follow it, as in `$secret.Data.data`. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly Bytes[];
  readonly line: number;
  /** As it is written, for messages. */
  readonly text: Bytes;
}

export type Command = readonly [Operand, ...Operand[]];

export interface Pipeline {
  readonly variables: readonly Bytes[];
  /** With `=`, the variables exist already. */
  readonly assigns: boolean;
  readonly commands: readonly Command[];
}

export interface Control {
  readonly kind: 'if' | 'with' | 'range';
  readonly line: number;
  readonly pipeline: Pipeline;
  readonly body: readonly Node[];
  readonly otherwise: readonly Node[];
}

export type Node =
  | Control
  | { readonly kind: 'text'; readonly line: number; readonly text: Bytes }
  | { readonly kind: 'action'; readonly line: number; readonly pipeline: Pipeline }
  | { readonly kind: 'template'; readonly line: number; readonly name: Bytes; readonly pipeline?: Pipeline }
  | { readonly kind: 'break' | 'continue'; readonly line: number };

/** The file itself has the name `''`. */
export type Definitions = ReadonlyMap<Bytes, readonly Node[]>;
