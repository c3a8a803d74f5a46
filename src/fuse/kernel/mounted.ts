import type { Filesystem } from '../../fs/filesystem.js';
import type { Inodes } from './inodes.js';
import type { Leases } from './leases.js';
import type { Retries } from './retries.js';

/** What the operations of one mount work on. */
export interface Mounted {
  readonly fs: Filesystem;
  readonly inodes: Inodes;
  readonly leases: Leases;
  readonly retries: Retries;
}

/** Goes on without a promise where there is none. Most requests need no store, and a promise costs as much as they do. */
export function andThen<T, Result>(
  value: T | Promise<T>,
  next: (value: T) => Result,
): Result | Promise<Awaited<Result>> {
  return value instanceof Promise ? (value.then(next) as Promise<Awaited<Result>>) : next(value);
}
