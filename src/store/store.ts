import type { Naming } from './naming.js';

/** What a caller allows one call to a store. */
export interface Call {
  /** When to give up, on the clock of `performance.now()`. */
  readonly deadline: number;
  /** The oldest answer, in milliseconds, that a cache may give. 0 also asks for the store's strongest consistency. */
  readonly maxAge?: number;
  /** Try each address once, instead of waiting for the store to come back. */
  readonly impatient?: boolean;
  /** For `checkWrite`: where the store will not say, take that for a denial. */
  readonly certain?: boolean;
  /** The value of any other key must not be fetched, not even to list it or to see whether it is deleted. */
  readonly selection?: Selection;
  /** For `list`: read no key to learn whether it is deleted. The caller reads each one anyway. */
  readonly shallow?: boolean;
  readonly meter?: Meter;
}

/** Adds up what calls have cost. */
export interface Meter {
  requests: number;
  /** Of the replies, as they were sent and after decompression. */
  bytes: number;
  decodedBytes: number;
}

/** The keys that `--include` and `--exclude` leave. */
export interface Selection {
  has(key: string): boolean;
  /** False if it can have no key directly in `dir`. */
  mayHaveIn(dir: string): boolean;
  /** False if it can have no key at any depth below `dir`. */
  mayHaveBelow(dir: string): boolean;
}

export interface Entry {
  readonly value: Buffer;
  /** Opaque. It differs whenever the value does. */
  readonly version: string;
  /** Opaque data that belongs to the key and must survive edits and renames, such as Consul's flags. */
  readonly flags?: string;
  /** When the store says this version was written, in milliseconds since 1970. */
  readonly modifiedAt?: number;
  /** No cache may serve the entry after this time, in milliseconds since 1970. */
  readonly expiresAt?: number;
  /** The session that holds the key's lock, or `''` if the store does not say. kvfs refuses to change a locked key. */
  readonly lockedBy?: string;
  readonly readOnly?: boolean;
  /** Shown as extended attributes under `user.kvfs.`. */
  readonly attributes?: Readonly<Record<string, string>>;
}

/** One level of keys. */
export interface Listing {
  /** `name` for a key, `name/` where keys lie below, and `''` when the directory's own path is a key. */
  readonly names: readonly string[];
  /** If given, it differs whenever anything below the directory does, at any depth. */
  readonly version?: string;
  /** Entries that the store had to read anyway, by name. */
  readonly entries?: ReadonlyMap<string, Entry>;
  /** Listings of subdirectories that the store had to read anyway, by name. */
  readonly below?: ReadonlyMap<string, Listing>;
}

/** A listing that is complete at every depth, and shows one moment. Its names are sorted. */
export interface Image extends Listing {
  readonly version: string;
  readonly entries: ReadonlyMap<string, Entry>;
  readonly below: ReadonlyMap<string, Image>;
  /** The `version` that a watch of the directory gives for this state. */
  readonly stamp?: string;
}

/**
 * Gives a directory's image as of now, at what cost it can save by knowing the last one, or `undefined` where the tree
 * must be walked instead.
 */
export type Tracker = (reason: TrackingReason, call: Call) => Promise<Image | undefined>;

export interface TrackingReason {
  /** A watch has reported a change. */
  readonly isChanged: boolean;
  /** Also look for what no watch reports. */
  readonly isCheck: boolean;
  /** The `version` that the watch gave last. The image must not be older. */
  readonly reported: string | undefined;
}

export interface Write {
  readonly value: Buffer;
  /** The version to replace, or `undefined` if the key must not exist. */
  readonly expected: string | undefined;
  readonly flags?: string;
}

/** One step of a transaction: a write, or without a value a deletion. */
export type Step = { readonly key: string } & (Write | { readonly value?: undefined; readonly expected: string });

/** Every key at any depth below a directory, with its entry if values were asked for. */
export type Scan = ReadonlyMap<string, Entry | undefined>;

export type WatchEvent =
  /** `changed`: something may differ since the previous event. The next event is due within `validFor` ms. */
  | { readonly changed: boolean; readonly validFor: number; readonly version?: string; readonly error?: undefined }
  /** The watch cannot vouch for anything until its next event. It retries by itself. */
  | { readonly error: unknown };

/**
 * A key-value store. Keys are slash-delimited, and a `dir` is `''` or ends in a slash.
 * A store that cannot answer throws a `StoreError`; it never answers "nothing there" instead.
 */
export interface KvStore {
  get(key: string, call: Call): Promise<Entry | undefined>;
  list(dir: string, call: Call): Promise<Listing>;
  /** Throws `ConflictError` unless the key is at the expected version. */
  put(key: string, write: Write, call: Call): Promise<Entry>;
  /** Throws `ConflictError` if the key is at another version. Deleting a missing key succeeds. */
  delete(key: string, expected: string, call: Call): Promise<void>;

  /** Throws unless the store answers and the credentials give access to `dir`. */
  check?(dir: string, call: Call): Promise<void>;
  /** Throws what a write to `key` would throw for lack of permission, or for its name or a lock, and changes nothing. */
  checkWrite?(key: string, call: Call): Promise<void>;
  /** Whether `list` would name anything, where that is cheaper to find out. */
  hasChildren?(dir: string, call: Call): Promise<boolean>;
  /** Applies all steps or none, and gives each write's entry. Throws `TooLargeError` if they do not fit. */
  transact?(steps: readonly Step[], call: Call): Promise<(Entry | undefined)[]>;
  /** Reports changes below `dir` until the returned function is called. */
  watch?(dir: string, listener: (event: WatchEvent) => void, selection?: Selection): () => void;
  /**
   * Reads many keys cheaply. The argument holds what the caller last saw of each, which need not be sent again.
   * A key that is left out of the result was not read.
   */
  getMany?(known: ReadonlyMap<string, Entry | undefined>, call: Call): Promise<Map<string, Entry>>;
  /** Finds many missing keys cheaply. It may leave some out, and may not ask whether the caller is allowed to know. */
  findMissing?(keys: readonly string[], call: Call): Promise<Set<string>>;
  /** Reads a whole subtree in one request, or gives `undefined` if it is too large for that. */
  scan?(dir: string, what: 'names' | 'values', call: Call): Promise<Scan | undefined>;
  /** Starts to keep an image of a subtree. With `versions` its values are empty. */
  track?(dir: string, what: 'versions' | 'values'): Tracker;
  /** The bytes that reading would give after `value` was saved, for a store that reformats values. */
  normalize?(key: string, value: Buffer): Buffer;
  /** The key of which `key` may name an old version, in a store that has such names. */
  originalOf?(key: string): string;
  /** The key or directory that is probably meant, if `path` is spelled as in the store's policies or HTTP API. */
  respell?(path: string, call: Call): Promise<string | undefined>;
  /** How it reads `--prefix`, if slashes at the ends mean something. */
  readonly naming?: Naming;
  close?(): Promise<void>;
}

export async function hasChildren(
  store: Pick<KvStore, 'list' | 'hasChildren'>,
  dir: string,
  call: Call,
): Promise<boolean> {
  return store.hasChildren ? store.hasChildren(dir, call) : (await store.list(dir, call)).names.length > 0;
}

/** Checks a store with its own `check`, or else by listing. */
export async function checkStore(store: KvStore, dir: string, call: Call): Promise<void> {
  await (store.check ? store.check(dir, call) : store.list(dir, call));
}
