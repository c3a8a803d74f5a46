import pLimit from 'p-limit';
import { MiB } from '../base/units.js';
import { callWithin } from '../store/call.js';
import { nameIn } from '../store/keys.js';
import type { Call, Entry, KvStore, Listing, Scan } from '../store/store.js';
import { Failures, isRefusal } from './failures.js';
import { restoreLost, type File, type Folder } from './folder.js';
import { childrenOf, type Child } from './tree.js';

export interface SnapshotOptions extends Pick<Call, 'meter' | 'shallow'> {
  /** For each request, in ms. */
  timeout: number;
  /** False keeps versions only. */
  values: boolean;
  /** Looks into folders whose version has not moved too, since a policy may have changed. */
  thorough: boolean;
  /** What an earlier run left, to fall back on where there is no previous snapshot. */
  earlier?: Folder;
  /** Hears of a key or directory that cannot be read. It keeps its last good files, or else is left out. */
  skipped: (key: string, error: Error, isKept: boolean) => void;
  progress?: (files: number) => void;
  /** The store to ask about keys that have gone, where the source answers from memory. */
  witness?: Source;
}

export type Source = Pick<KvStore, 'get' | 'list' | 'getMany' | 'findMissing' | 'scan'>;

const PARALLEL = 8;
const BATCH = 63;
/** A tree that moves while it is read, and is too large to scan, is read again, but not for ever. */
const PASSES = 3;
/** A larger tree is not worth asking for in one request. Each key counts with the bytes that describe it. */
const SCANNABLE = { bytes: 8 * MiB, perKey: 200 };
const NO_VALUE = Buffer.alloc(0);

/** Reads the whole tree. It fetches only what differs from `previous`, where the store can tell. */
export async function takeSnapshot(
  store: Source,
  previous: Folder | undefined,
  options: SnapshotOptions,
): Promise<Folder> {
  const limit = pLimit(PARALLEL);
  const { meter, shallow, witness = store } = options;
  const ask = <T>(request: (call: Call) => Promise<T>): Promise<T> =>
    limit(() => request({ ...callWithin(options.timeout), meter, shallow }));
  let { thorough } = options;
  let count = 0;
  const first = await ask((call) => store.list('', call));
  const failures = new Failures({ isAtomic: first.version !== undefined, hasCopies: previous !== undefined });
  const skip = (key: string) => (error: unknown) => failures.note(key, error);
  /** One bad key fails a batch. Reading each alone finds which. */
  const skipBatch = (error: unknown): undefined => {
    if (!failures.isLocal(error)) throw error;
  };

  async function readFiles(
    dir: string,
    batch: Child[],
    listing: Listing,
    before: Folder | undefined,
  ): Promise<[string, File][]> {
    const listed = (key: string): Entry | undefined => listing.entries?.get(key.slice(dir.length));
    const known = new Map(
      batch.filter(({ key }) => !listed(key)).map(({ key, name }) => [key, before?.files.get(name)]),
    );
    const many = known.size > 1 ? await ask(async (call) => store.getMany?.(known, call)).catch(skipBatch) : undefined;
    const files = await Promise.all(
      batch.map(async ({ key, name }): Promise<[string, File][]> => {
        const entry = listed(key) ?? many?.get(key) ?? (await ask((call) => store.get(key, call)).catch(skip(key)));
        if (!entry || (key === dir && entry.value.length === 0 && entry !== known.get(key))) return [];
        return [[name, { ...entry, key, failure: undefined, value: options.values ? entry.value : NO_VALUE }]];
      }),
    );
    options.progress?.((count += batch.length));
    return files.flat();
  }

  async function readFolder(dir: string, listing: Listing, before: Folder | undefined): Promise<Folder> {
    if (!thorough && listing.version !== undefined && listing.version === before?.version) return before;
    const children = childrenOf(dir, listing.names);
    const files = children.filter(({ isDirectory }) => !isDirectory);
    const subfolder = async ({ name, key }: Child): Promise<[string, Folder][]> => {
      const below =
        listing.below?.get(key.slice(dir.length)) ?? (await ask((call) => store.list(key, call)).catch(skip(key)));
      if (!below?.names.length) return [];
      const folder = await readFolder(key, below, before?.folders.get(name));
      // A filter may leave nothing in it, and a shallow listing names deleted keys too.
      return folder.folders.size + folder.files.size === 0 && !below.names.includes('') ? [] : [[name, folder]];
    };
    const [read, folders] = await Promise.all([
      Promise.all(batchesOf(files).map((batch) => readFiles(dir, batch, listing, before))),
      Promise.all(children.filter(({ isDirectory }) => isDirectory).map(subfolder)),
    ]);
    return { version: listing.version, files: new Map(read.flat()), folders: new Map(folders.flat()) };
  }

  async function readTree(): Promise<Folder> {
    let root = previous;
    let listing = first;
    for (let pass = 1; ; pass++) {
      const before = root;
      root = await readFolder('', listing, before);
      if (root === before || root.version === undefined || !options.values) return root;

      // That took many requests. If the tree moved meanwhile, they may show a transaction in part.
      listing = await ask((call) => store.list('', call));
      if (listing.version === root.version) return root;
      const scan = sizeOf(root) <= SCANNABLE.bytes && (await ask(async (call) => store.scan?.('', 'values', call)));
      if (scan) return folderOf('', scan);
      if (pass === PASSES) return root;
      thorough = false;
    }
  }

  const kept = new Set<string>();
  const missing = new Set<string>();
  /** Proves in few requests that many keys are gone. */
  async function findMissing(before: Folder, after: Folder): Promise<void> {
    const lost: string[] = [];
    await restoreLost(before, after, ({ key, failure }) => Promise.resolve(void (failure || lost.push(key))));
    const find = async (keys: string[]): Promise<void> => {
      const found = await ask(async (call) => witness.findMissing?.(keys, call)).catch(skipBatch);
      for (const key of found ?? []) missing.add(key);
    };
    if (lost.length > 1) await Promise.all(batchesOf(lost).map(find));
  }

  /** A listing may leave out what the token may not read. Only the answer for the key itself proves that it is gone. */
  async function keepUnlessGone(file: File): Promise<File | undefined> {
    const { key } = file;
    if (missing.has(key)) return undefined;
    if (failures.covering(key) === undefined) {
      if (isRefusal(file.failure) && !options.thorough) failures.note(key, file.failure);
      else await ask((call) => witness.get(key, call)).catch(skip(key));
    }
    const failed = failures.covering(key);
    if (failed === undefined) return undefined;
    const failure = failures.byKey.get(failed);
    // An earlier run may have had another token or prefix, and what this one is refused must not stay for ever.
    if (!previous && isRefusal(failure)) return undefined;
    kept.add(failed);
    return { ...file, failure };
  }

  try {
    const read = await readTree();
    const last = previous ?? options.earlier;
    if (last && witness.findMissing) await findMissing(last, read);
    const root = (last && (await restoreLost(last, read, keepUnlessGone))) ?? read;
    for (const [key, error] of failures.byKey) options.skipped(key, error, kept.has(key));
    const [firstFailure] = failures.byKey.values();
    if (firstFailure && sizeOf(root) === 0) throw firstFailure;
    return root;
  } finally {
    limit.clearQueue();
  }
}

function batchesOf<T>(items: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(items.length / BATCH) }, (_, i) => items.slice(i * BATCH, (i + 1) * BATCH));
}

function sizeOf({ files, folders }: Folder): number {
  let size = 0;
  for (const { value } of files.values()) size += SCANNABLE.perKey + value.length;
  for (const folder of folders.values()) size += sizeOf(folder);
  return size;
}

/** Arranges the keys below `dir`, which one request has read. */
function folderOf(dir: string, scan: Scan): Folder {
  const groups = new Map<string, Map<string, Entry | undefined>>();
  for (const [key, entry] of scan) {
    const name = nameIn(dir, key);
    groups.set(name, (groups.get(name) ?? new Map<string, Entry | undefined>()).set(key, entry));
  }
  const [files, folders] = [new Map<string, File>(), new Map<string, Folder>()];
  for (const { name, key, isDirectory } of childrenOf(dir, [...groups.keys()])) {
    const entry = scan.get(key);
    if (isDirectory) folders.set(name, folderOf(key, groups.get(key.slice(dir.length)) as Scan));
    else if (entry && (key !== dir || entry.value.length > 0)) files.set(name, { ...entry, key });
  }
  return { version: undefined, files, folders };
}

/** The relative paths of files that were added, changed or removed, and of directories that came or went empty. */
export function changedPaths(before: Folder | undefined, after: Folder | undefined, dir = ''): string[] {
  if (before === after) return [];
  const names = (kind: 'files' | 'folders'): string[] => [
    ...new Set([...(before?.[kind].keys() ?? []), ...(after?.[kind].keys() ?? [])]),
  ];
  const paths = [
    ...names('files')
      .filter((name) => !sameFile(before?.files.get(name), after?.files.get(name)))
      .map((name) => dir + name),
    ...names('folders').flatMap((name) =>
      changedPaths(before?.folders.get(name), after?.folders.get(name), `${dir}${name}/`),
    ),
  ];
  return paths.length === 0 && dir !== '' && !(before && after) ? [dir.slice(0, -1)] : paths;
}

export function sameFile(a: Entry | undefined, b: Entry | undefined): boolean {
  return (
    a !== undefined && b !== undefined && (a.value === NO_VALUE ? a.version === b.version : a.value.equals(b.value))
  );
}
