import { KvfsError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { type Bytes, toText } from '../go/bytes.js';

const literally = (text: string): string => text.replace(/[^\w\s]/g, (sign) => (sign < '\x7f' ? `\\${sign}` : sign));

/**
 * A store's error, of the same type, without a path that was built from a value. It goes by the parts of the path,
 * since a store may add to it. The error itself may be shared, so it is left as it is.
 */
export function withoutPath(error: unknown, path: Bytes): unknown {
  if (!(error instanceof KvfsError)) return error;
  const parts = toText(path).match(/[^/?@#\s]+/g) ?? [];
  const forms = parts.flatMap((part) => [part, quote(part).slice(1, -1), encodeURIComponent(part)]);
  const message = [...new Set(forms)]
    .filter((form) => error.message.includes(form))
    .sort((a, b) => b.length - a.length)
    .reduce((text, form) => text.replace(new RegExp(`(?<!\\w)${literally(form)}(?!\\w)`, 'g'), '…'), error.message);
  if (message === error.message) return error;
  const copy = Object.setPrototypeOf(new Error(message), Object.getPrototypeOf(error) as object) as Error;
  return Object.assign(copy, error, { message });
}
