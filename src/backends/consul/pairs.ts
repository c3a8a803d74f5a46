import type { Entry } from '../../store/store.js';

/** A key as Consul sends it. */
export interface Pair {
  Key: string;
  Value: string | null;
  Flags: string;
  CreateIndex: number;
  ModifyIndex: number;
  LockIndex: number;
  Session?: string;
}

/** The reply to a write leaves the value out, so the writer supplies it. */
export function toEntry(pair: Pair, value: Buffer = Buffer.from(pair.Value ?? '', 'base64')): Entry {
  return {
    value,
    version: String(pair.ModifyIndex),
    flags: pair.Flags === '0' ? undefined : pair.Flags,
    lockedBy: pair.Session || undefined,
    attributes: {
      flags: pair.Flags,
      create_index: String(pair.CreateIndex),
      ...(pair.LockIndex > 0 && { lock_index: String(pair.LockIndex) }),
      ...(pair.Session && { session: pair.Session }),
    },
  };
}

/** An index that no key ever has. Checking against it changes nothing, but still needs permission. */
export const IMPOSSIBLE_INDEX = Number.MAX_SAFE_INTEGER;

/**
 * Whether a URL reaches this very key. Consul redirects empty, `.` and `..` segments to another key, and refuses
 * characters that Go does not count as printable. A transaction reaches them all.
 */
export function fitsInUrl(key: string): boolean {
  return !/^\/|\/\/|(^|\/)\.\.?(\/|$)|(?! )[\p{C}\p{Z}]/u.test(key);
}

/** No version of Consul refuses such a key in a URL. Since 1.21.5 each has its own rules for the others. */
export function isPlainKey(key: string): boolean {
  return /^[\w,./-]{0,1024}$/.test(key) && !key.includes('..') && fitsInUrl(key);
}

/** Stands in where a request needs a key and any will do, as for the root. It is only ever read. */
export const PROBE_KEY = '.kvfs';
