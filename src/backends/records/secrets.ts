import { createHmac, randomBytes } from 'node:crypto';
import type { Secret } from '../../formats/secret.js';
import type { Call, Entry, KvStore, TrackingReason } from '../../store/store.js';
import type { Holds } from './values.js';

/** A record of fields as its store has it, before it is given a format. */
export interface Stored extends Omit<Entry, 'value' | 'flags'> {
  readonly data: Secret;
  /** Opaque. A `Change` to another secret that names it is a move. */
  readonly origin?: string;
}

export interface Change {
  /** Makes the new secret from the current one. `undefined` deletes it. */
  readonly edit: (current: Stored | undefined) => Secret | undefined;
  readonly origin?: string;
}

export interface SecretListing {
  readonly names: string[];
  /** The secrets that had to be read to list them, by name. */
  readonly read: Map<string, Stored>;
}

/** Gives all records of a directory at one moment, by path. One that has not changed is the same object as before. */
export type RecordTracker = (
  reason: TrackingReason,
  call: Call,
) => Promise<{ records: ReadonlyMap<string, Stored>; stamp?: string } | undefined>;

/** A store as a tree of records, which are called secrets here whatever they hold. */
export interface Secrets {
  readonly holds: Holds;
  /** Removing the last field leaves the record. */
  readonly keepsEmpty?: boolean;
  read(path: string, call: Call): Promise<Stored | undefined>;
  list(dir: string, call: Call): Promise<SecretListing>;
  hasChildren(dir: string, call: Call): Promise<boolean>;
  /**
   * Reads the secret, and writes what `change` makes of it. Throws `ConflictError` if another client wrote
   * in between. Nothing is written if nothing differs.
   */
  modify(path: string, change: Change, call: Call): Promise<Stored | undefined>;
  check(dir: string, call: Call): Promise<void>;
  checkWrite(path: string, call: Call): Promise<void>;

  /** Throws `InvalidKeyError`, with the reason, for a record or field that cannot have this name. */
  checkName?(path: string, field?: string): void;
  /** Throws what the store would, such as `TooLargeError`, before the record is sent. */
  validate?(path: string, data: Secret): void;
  /** It also covers the record whose path is `dir` without its slash, since its fields can be that directory's keys. */
  watch?: KvStore['watch'];
  /** It covers the same records as `watch`. With `versions` their data may be empty. */
  track?(dir: string, what: 'versions' | 'values'): RecordTracker;
  /** The record of which `path` may name an old version. */
  originalOf?(path: string): string;
}

const KEY = randomBytes(32);

/** A version for what has none in its store. It is keyed, so it cannot be used to guess the content. */
export function versionOfContent(content: string): string {
  return createHmac('sha256', KEY).update(content).digest('hex').slice(0, 32);
}
