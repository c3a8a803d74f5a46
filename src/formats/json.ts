import { printParseErrorCode, visit } from 'jsonc-parser';
import {
  asSecret,
  DEEPEST,
  isWellFormed,
  JsonNumber,
  savedText,
  sortedEntries,
  SyntaxProblem,
  type Format,
  type Json,
} from './secret.js';

/** Strict JSON that keeps numbers as they are written, and refuses duplicate keys. */
export function parseJson(text: string, deepest = DEEPEST): Json {
  const top: Json[] = [];
  const open: (Json[] | Map<string, Json>)[] = [top];
  let name = '';
  const refuse = (problem: string, offset: number): never => {
    throw new SyntaxProblem(problem, text, offset);
  };
  const wellFormed = (string: string, offset: number): string =>
    isWellFormed(string) ? string : refuse('an unpaired surrogate', offset);
  const add = (value: Json): void => {
    const parent = open.at(-1);
    if (parent instanceof Map) parent.set(name, value);
    else parent?.push(value);
  };
  const begin = (container: Json[] | Map<string, Json>, offset: number): void => {
    if (open.length > deepest) refuse(`nesting deeper than ${deepest} levels`, offset);
    add(container);
    open.push(container);
  };

  visit(
    text,
    {
      onObjectBegin: (offset) => begin(new Map(), offset),
      onArrayBegin: (offset) => begin([], offset),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty(property, offset) {
        if ((open.at(-1) as Map<string, Json>).has(property)) refuse('a duplicate key', offset);
        name = wellFormed(property, offset);
      },
      onLiteralValue(value: string | number | boolean | null, offset, length) {
        if (typeof value === 'number') add(new JsonNumber(text.slice(offset, offset + length)));
        else add(typeof value === 'string' ? wellFormed(value, offset) : value);
      },
      onError: (code, offset) =>
        refuse(
          `invalid JSON (${printParseErrorCode(code)
            .replace(/\B[A-Z]/g, ' $&')
            .toLowerCase()})`,
          offset,
        ),
    },
    { disallowComments: true },
  );
  return top[0] ?? null;
}

/** With `indent`, one item a line. Keys are sorted. */
export function stringifyJson(value: Json, indent?: string): string {
  if (value instanceof JsonNumber) return value.text;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  const inner = indent === undefined ? undefined : `${indent}  `;
  const items = Array.isArray(value)
    ? value.map((item) => stringifyJson(item, inner))
    : sortedEntries(value).map(
        ([key, item]) => `${JSON.stringify(key)}:${inner ? ' ' : ''}${stringifyJson(item, inner)}`,
      );
  const body = inner && items.length > 0 ? `\n${inner}${items.join(`,\n${inner}`)}\n${indent}` : items.join(',');
  return Array.isArray(value) ? `[${body}]` : `{${body}}`;
}

export function sameJson(a: Json | undefined, b: Json | undefined): boolean {
  return a === undefined || b === undefined ? a === b : stringifyJson(a) === stringifyJson(b);
}

/** A string is itself. Anything else is its JSON. */
export function fieldText(value: Json): string {
  return typeof value === 'string' ? value : stringifyJson(value);
}

export const json: Format = {
  name: 'json',
  render: (secret) => Buffer.from(`${stringifyJson(secret, '')}\n`),
  parse: (bytes) => asSecret(parseJson(savedText(bytes))),
};
