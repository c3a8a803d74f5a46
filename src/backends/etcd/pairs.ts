import { isUtf8 } from 'node:buffer';
import type { Entry } from '../../store/store.js';
import type { Pair, Span } from './api.js';

/** As a start it is the first key, and as an end it means that there is none. */
const NUL = Buffer.from([0]);

/** Bytes that are not UTF-8 become U+FFFD, so such a name does not lead back to its key. */
export function keyOf({ key }: Pair): string {
  return key.toString();
}

export function hasTextKey({ key }: Pair): boolean {
  return isUtf8(key);
}

export function spanOf(dir: string): Span {
  if (dir === '') return { key: NUL, range_end: NUL };
  const key = Buffer.from(dir);
  return { key, range_end: pastDirectory(key) };
}

/** The first possible key after all those below `dir`. "0" is the byte after the slash. */
export function pastDirectory(dir: Buffer): Buffer {
  return Buffer.concat([dir.subarray(0, -1), Buffer.from('0')]);
}

export function pastKey(key: Buffer): Buffer {
  return Buffer.concat([key, NUL]);
}

/** The value is copied, or a cached one would keep its whole reply in memory. */
export function toEntry({ value, mod_revision, lease }: Pair): Entry {
  return entryOf(Buffer.from(value), mod_revision, lease === '0' ? undefined : lease);
}

/** The lease goes in `flags`, which edits and renames keep. It is shown as etcdctl shows it. */
export function entryOf(value: Buffer, version: string, lease: string | undefined): Entry {
  const attributes = lease === undefined ? undefined : { lease: BigInt(lease).toString(16).padStart(16, '0') };
  return { value, version, flags: lease, attributes };
}
