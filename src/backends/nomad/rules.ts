import { quote } from '../../base/quote.js';
import { KiB } from '../../base/units.js';
import { fieldText } from '../../formats/json.js';
import type { Secret } from '../../formats/secret.js';
import { InvalidKeyError, InvalidValueError, TooLargeError } from '../../store/errors.js';

// What `Validate` and `ValidatePath` in Nomad's nomad/structs/variables.go allow. Older versions allow less.

export const LONGEST_PATH = 128;
export const LARGEST = 64 * KiB;
const CHARACTERS = /^[\w~/-]+$/;
const BELOW_NOMAD = /^nomad\/((jobs|sentinel)(\/|$)|job-templates\/[^/]*$)/;

/** A name to ask about where only the permission matters. */
export const PROBE = 'kvfs-asks-for-permission';

/** Nothing is stored at or below any other path. */
export function isPossible(path: string): boolean {
  return path.length <= LONGEST_PATH && CHARACTERS.test(path);
}

/** Nomad's router redirects a URL with an empty segment to another variable's. */
export function assertAddressable(path: string): void {
  if (/^\/|\/\//.test(path))
    throw new InvalidKeyError(`Nomad's API cannot reach ${quote(path)}, which has an empty segment`);
}

export function checkPath(path: string): void {
  const refuse = (cause: string): never => {
    throw new InvalidKeyError(`Nomad cannot store ${quote(path)}: ${cause}. Choose another name.`);
  };
  if (path === '')
    throw new InvalidKeyError('an item must be in a variable. Make a directory, and put the file in it.');
  if (!CHARACTERS.test(path)) refuse('a path may have only ASCII letters, digits, "-", "_", "~" and "/"');
  if (path.length > LONGEST_PATH) refuse(`a path may have at most ${LONGEST_PATH} characters`);
  if (/^nomad(\/|$)/.test(path) && !BELOW_NOMAD.test(path))
    refuse('"nomad" is reserved, except for nomad/jobs, nomad/sentinel and nomad/job-templates/NAME');
  assertAddressable(path);
}

export function checkItems(path: string, items: Secret): void {
  if (items.size === 0)
    throw new InvalidValueError('a Nomad variable must have at least one item. Add one, or remove the variable');
  const size = [...items].reduce((sum, [name, item]) => sum + Buffer.byteLength(name + fieldText(item)), 0);
  if (size > LARGEST)
    throw new TooLargeError(
      `the names and values in ${quote(path)} come to ${size} bytes, and Nomad allows a variable ${LARGEST}. Split it`,
    );
}
