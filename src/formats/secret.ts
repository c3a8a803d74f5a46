import { decodeSavedText } from '../base/text.js';
import { InvalidValueError } from '../store/errors.js';

/** A number as it was written. A double would round 12345678901234567890, and turn 1.10 into 1.1. */
export class JsonNumber {
  constructor(
    readonly text: string,
    /** It comes from a format in which text needs no quotes, so it may be a version or a hash. */
    readonly mayBeText = false,
  ) {}
}

/** Objects are Maps, which treat `__proto__` and numeric names like any other. */
export type Json = null | boolean | string | JsonNumber | Json[] | Map<string, Json>;
export type Secret = Map<string, Json>;

/** How a secret shows as one file. */
export interface Format {
  readonly name: string;
  render(secret: Secret): Buffer;
  /** Throws `InvalidValueError`. A format without it is read-only. */
  parse?(bytes: Buffer): Secret;
}

export const DEEPEST = 64;

/** Says where and what, and never quotes the text. */
export class SyntaxProblem extends InvalidValueError {
  readonly line: number;
  readonly column: number;

  constructor(
    readonly problem: string,
    text: string,
    offset: number,
    readonly fix?: string,
  ) {
    const before = text.slice(0, offset).split('\n');
    const [line, column] = [before.length, (before.at(-1)?.length ?? 0) + 1];
    super(`${problem} at line ${line}, column ${column}${fix ? `. ${fix}` : ''}`);
    this.line = line;
    this.column = column;
  }
}

/** The text of a saved file, whatever its encoding and line endings. */
export function savedText(bytes: Buffer): string {
  const text = decodeSavedText(bytes);
  if (text === undefined) throw new InvalidValueError('the file is not valid UTF-8 or UTF-16 text');
  if (text.trim() === '') throw new InvalidValueError('the file is empty. Remove it to delete the secret');
  return text.replace(/\r\n?/g, '\n');
}

export function asSecret(value: Json): Secret {
  if (value instanceof Map) return value;
  throw new InvalidValueError('the top level is not an object of fields, such as {"name": "value"}');
}

/** Vault would store U+FFFD in place of half a surrogate pair. */
export function isWellFormed(text: string): boolean {
  return !/\p{Surrogate}/u.test(text);
}

/** Vault keeps no order, so the same secret must always give the same bytes. */
export function sortedEntries(object: Map<string, Json>): [string, Json][] {
  return [...object].sort(([a], [b]) => (a < b ? -1 : 1));
}
