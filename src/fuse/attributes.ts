import type { Caller } from '../fs/call.js';
import type { Filesystem } from '../fs/filesystem.js';
import { ATTRIBUTE_PREFIX } from '../fs/names/inspecting.js';
import { Quiet } from './report.js';

export const NO_DATA = new Quiet('ENODATA', 'no such attribute');
/** This answer makes `ls -l` stop asking for ACLs and security labels. */
const NO_NAMESPACE = new Quiet('ENOTSUP', 'only user attributes are supported');

/** The value of one extended attribute, or without a name the list of their names. `room` 0 only asks for the size. */
export async function readAttributes(
  fs: Filesystem,
  path: string,
  name: string | undefined,
  room: number,
  caller: Caller,
): Promise<Buffer> {
  if (name !== undefined && !name.startsWith(ATTRIBUTE_PREFIX)) throw name.startsWith('user.') ? NO_DATA : NO_NAMESPACE;
  const attributes = await fs.attributes(path, caller);
  const text = name === undefined ? [...attributes.keys(), ''].join('\0') : attributes.get(name);
  if (text === undefined) throw NO_DATA;
  const bytes = Buffer.from(text);
  if (room > 0 && bytes.length > room) throw new Quiet('ERANGE', 'the attribute is longer than its buffer');
  return bytes;
}
