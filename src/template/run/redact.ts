import { conceal } from '../../base/conceal.js';
import { KvfsError } from '../../base/errors.js';
import { type Bytes, toText } from '../go/bytes.js';

/** A store's error, of the same type, without a path that was built from a value. The error itself may be shared. */
export function withoutPath(error: unknown, path: Bytes): unknown {
  if (!(error instanceof KvfsError)) return error;
  const message = conceal(error.message, toText(path));
  if (message === error.message) return error;
  const copy = Object.setPrototypeOf(new Error(message), Object.getPrototypeOf(error) as object) as Error;
  return Object.assign(copy, error, { message });
}
