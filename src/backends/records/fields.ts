import { decodeExactly } from '../../base/text.js';
import { fieldText, parseJson, stringifyJson } from '../../formats/json.js';
import { DEEPEST, type Json } from '../../formats/secret.js';
import { InvalidValueError } from '../../store/errors.js';
import { dirOf } from '../../store/keys.js';
import type { Entry } from '../../store/store.js';
import { versionOfContent, type Stored } from './secrets.js';
import { bytesOf, fieldOf, type Holds } from './values.js';

/** How the `flags` of a field that is no string begin. It keeps the type through edits and renames. */
export const TYPED = 'json';

export function fieldsOf(stored: Stored | undefined, holds: Holds): { names: string[]; entries: Map<string, Entry> } {
  const fields = stored?.data.size === 0 ? [''] : [...(stored?.data.keys() ?? [])];
  const entries = new Map(fields.map((field) => [nameOfField(field), entryOf(stored, field, holds) as Entry]));
  return { names: [...entries.keys()], entries };
}

/** A field has a version of its own, so that saving one is no conflict for another. */
export function entryOf(stored: Stored | undefined, field: string, holds: Holds): Entry | undefined {
  if (!stored) return undefined;
  const { data, origin, ...rest } = stored;
  const value = field === '' && data.size === 0 ? '' : data.get(field);
  if (value === undefined) return undefined;
  const flags = typeof value === 'string' || holds === 'bytes' ? origin : TYPED + (origin ?? '');
  const bytes = holds === 'bytes' ? bytesOf(value) : Buffer.from(fieldText(value));
  return { ...rest, value: bytes, version: versionOfContent(stringifyJson(value)), flags };
}

export function toField(bytes: Buffer, typed: boolean, holds: Holds): Json {
  if (holds === 'bytes') return fieldOf(bytes);
  const text = decodeExactly(bytes);
  if (text === undefined)
    throw new InvalidValueError(
      'the store holds text, and these bytes are not valid UTF-8. Encode them, as with base64',
    );
  if (!typed) return text;
  try {
    return parseJson(text, DEEPEST - 1);
  } catch (error) {
    if (!(error instanceof InvalidValueError)) throw error;
    throw new InvalidValueError(
      `the field is not a string, so it must stay JSON: ${error.message}. Remove it first to make it text`,
    );
  }
}

function nameOfField(field: string): string {
  return field.replace(/%(?=25|2F)|\//g, encodeURIComponent);
}

export function split(key: string): { path: string; field: string | undefined } {
  const dir = dirOf(key);
  const name = key.slice(dir.length);
  const field = name.replace(/%25|%2F/g, decodeURIComponent);
  return { path: dir.slice(0, -1), field: nameOfField(field) === name ? field : undefined };
}
