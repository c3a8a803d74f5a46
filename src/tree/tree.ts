import { DeniedError, InvalidKeyError, isOutage, orDenial } from '../store/errors.js';
import { dirOf } from '../store/keys.js';
import { hasChildren, type Call, type Entry, type KvStore } from '../store/store.js';
import { isPlainPath, nameOf, segmentOf, type Segment } from './names.js';

export type Readable = Pick<KvStore, 'get' | 'list' | 'hasChildren' | 'checkWrite'>;

/** What a path stands for, whether or not anything is there. As a directory it is `key` and a slash. */
export interface Location {
  readonly key: string;
  /** The path names the value of `key` in the presence of a directory. */
  readonly shadowed: boolean;
}

export type Found =
  | { readonly kind: 'directory' }
  /** The entry is missing where the name is listed but was not read, or may not be. */
  | { readonly kind: 'file'; readonly entry?: Entry }
  /** The token may neither read the name nor list below it. Known paths further down may still be readable. */
  | { readonly kind: 'opaque'; readonly denial: DeniedError };

export interface Child {
  readonly name: string;
  /** A key, or for a directory its prefix. */
  readonly key: string;
  readonly isDirectory: boolean;
}

const DIRECTORY: Found = { kind: 'directory' };

/** Finds the key of a path below the root, such as `/a/b`. Gives `undefined` if no key has that path. */
export async function locate(store: Readable, path: string, call: Call): Promise<Location | undefined> {
  if (isPlainPath(path)) return { key: path.slice(1), shadowed: false };
  let location: Location | undefined;
  for (const name of path.slice(1).split('/')) {
    if (location?.shadowed) return undefined;
    const dir: string = location ? `${location.key}/` : '';
    const named = segmentOf(name, dir === '');
    const segment = named === 'long' ? await findLong(store, dir, name, call) : named;
    if (!segment) return undefined;
    location = { key: dir + segment.text, shadowed: segment.shadowed };
  }
  return location;
}

async function findLong(store: Readable, dir: string, name: string, call: Call): Promise<Segment | undefined> {
  const { names } = await store.list(dir, call);
  return names
    .flatMap((listed) => [false, true].map((shadowed) => ({ text: listed.replace(/\/$/, ''), shadowed })))
    .find((segment) => nameOf(segment, dir === '') === name);
}

/** Says what is at a location. With `lazy`, a file that its directory lists is not read. */
export async function lookUp(
  store: Readable,
  { key, shadowed }: Location,
  call: Call,
  lazy = false,
): Promise<Found | undefined> {
  const isDirectory = await orDenial(hasChildren(store, `${key}/`, call));
  if (isDirectory === true && !shadowed) return DIRECTORY;
  if (isDirectory !== true && shadowed) return undefined;
  if (lazy && !isMarker(key) && (await isListed(store, key, call))) return { kind: 'file' };

  const entry = await orDenial(store.get(key, call));
  if (entry instanceof DeniedError) {
    if (await isListed(store, key, call)) return { kind: 'file' };
    if (!(isDirectory instanceof DeniedError) || (await isWritable(store, key, call))) throw entry;
  } else if (entry) {
    return isMarker(key) && entry.value.length === 0 ? undefined : { kind: 'file', entry };
  }
  if (shadowed) return undefined;
  const denial = isDirectory instanceof DeniedError ? isDirectory : await denialBelow(store, key, call);
  return denial && { kind: 'opaque', denial };
}

/** Every store allows this name. One that it forbids would be missing, whatever the token may do. */
const ANY_NAME = 'kvfs-asks-for-permission';

/**
 * A rule that denies `key/` hides that directory from listings, and leaves `key` itself missing. A token for `key` alone
 * is denied `key/` too, but then also the names beside it.
 */
async function denialBelow(store: Readable, key: string, call: Call): Promise<DeniedError | undefined> {
  const denialOf = async (probe: string): Promise<DeniedError | undefined> => {
    const answer = await orDenial(store.get(probe, call));
    return answer instanceof DeniedError ? answer : undefined;
  };
  const denial = await denialOf(`${key}/`);
  return denial && !(await denialOf(dirOf(key) + ANY_NAME)) ? denial : undefined;
}

/** A name that the token may write is meant as a file. Taken for a directory, it would fail a save with EISDIR. */
async function isWritable(store: Readable, key: string, call: Call): Promise<boolean> {
  if (!store.checkWrite) return false;
  return store.checkWrite(key, { ...call, certain: true }).then(
    () => true,
    (error: unknown) => {
      if (isOutage(error)) throw error;
      return false;
    },
  );
}

async function isListed(store: Readable, key: string, call: Call): Promise<boolean> {
  const dir = dirOf(key);
  const listing = await orDenial(store.list(dir, call));
  return !(listing instanceof DeniedError) && listing.names.includes(key.slice(dir.length));
}

function isMarker(key: string): boolean {
  return key === '' || key.endsWith('/');
}

/** What a directory shows. */
export async function readDirectory(store: Readable, dir: string, call: Call): Promise<Child[]> {
  const { names } = await store.list(dir, call);
  const marker = names.includes('') ? await orDenial(store.get(dir, call)) : undefined;
  const showMarker = !(marker instanceof DeniedError) && Boolean(marker?.value.length);
  return childrenOf(dir, names).filter(({ key }) => key !== dir || showMarker);
}

/**
 * Names a listing's keys and directories. The value of a key that is also a directory comes just before the directory,
 * so that `rm -r` removes it while it still has that name.
 */
export function childrenOf(dir: string, names: readonly string[]): Child[] {
  const directories = new Set(names.filter((name) => name.endsWith('/')));
  return names.toSorted().map((listed) => {
    const isDirectory = listed.endsWith('/');
    if (!isDirectory && listed.includes('/')) throw new InvalidKeyError('the store listed more than one level');
    const segment = {
      text: isDirectory ? listed.slice(0, -1) : listed,
      shadowed: directories.has(`${listed}/`) && !isDirectory,
    };
    return { name: nameOf(segment, dir === ''), key: dir + listed, isDirectory };
  });
}
