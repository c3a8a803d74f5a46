import { createHmac, randomBytes } from 'node:crypto';
import type { Secret } from '../../formats/secret.js';
import type { Call, Entry } from '../../store/store.js';

/** A secret as Vault has it, before it is given a format. */
export interface Stored extends Omit<Entry, 'value' | 'flags' | 'lockedBy'> {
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

/** Vault as a tree of secrets. */
export interface Secrets {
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
}

const KEY = randomBytes(32);

/** A version for what has none in Vault. It is keyed, so it cannot be used to guess the content. */
export function versionOfContent(content: string): string {
  return createHmac('sha256', KEY).update(content).digest('hex').slice(0, 32);
}
