import { fail } from '../errors.js';
import type { Call } from './signature.js';

/**
 * The originals send a path as a URL, which Go cleans, so `app//port` and `./app/port` are `app/port`. A final slash
 * stays. `..` is not followed, since a stored value that goes into a path could then lead to any key.
 */
export function cleanPath(path: string, call: Call): string {
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  if (names.includes('..')) fail(`the path ${call.describe(0)} has a ".." in it. Write the path that it stands for`);
  return names.join('/') + (names.length > 0 && path.endsWith('/') ? '/' : '');
}
