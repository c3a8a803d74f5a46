import { quote } from '../../base/quote.js';
import { decodeExactly } from '../../base/text.js';
import { fieldText } from '../../formats/json.js';
import type { Json, Secret } from '../../formats/secret.js';
import { InvalidValueError } from '../../store/errors.js';

/**
 * What a field can hold. With `bytes`, one that is not UTF-8 stands in a `Secret` as `{"base64": "..."}`, which every
 * format can show and read back, and which no text can be taken for.
 */
export type Holds = 'json' | 'text' | 'bytes';

/** A field of a store that holds bytes. */
export function fieldOf(bytes: Buffer): Json {
  return decodeExactly(bytes) ?? new Map([['base64', bytes.toString('base64')]]);
}

export function bytesOf(field: Json): Buffer {
  return decoded(field) ?? Buffer.from(fieldText(field));
}

/** The record as the store would give it back. It refuses a field that the store cannot hold. */
export function storable(data: Secret, holds: Holds): Secret {
  if (holds === 'json') return data;
  return new Map(
    [...data].map(([name, field]) => {
      if (typeof field === 'string') return [name, field];
      const bytes = holds === 'bytes' ? decoded(field) : undefined;
      if (bytes) return [name, fieldOf(bytes)];
      const other = holds === 'bytes' ? ', or give bytes as {"base64": "..."}' : '';
      throw new InvalidValueError(
        `the field ${quote(name)} is not a string, and the store has no other type. Put its value in quotes${other}`,
      );
    }),
  );
}

function decoded(field: Json): Buffer | undefined {
  const text = field instanceof Map && field.size === 1 ? field.get('base64') : undefined;
  if (typeof text !== 'string') return undefined;
  const bytes = Buffer.from(text, 'base64');
  // Node skips what is not base64.
  return bytes.toString('base64') === text.replace(/\s/g, '') ? bytes : undefined;
}
