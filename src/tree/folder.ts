import type { Entry } from '../store/store.js';

export interface File extends Entry {
  readonly key: string;
  /** Set on the last good copy of a key that cannot be read now. */
  readonly failure?: Error;
  /** A copy of it gets no write permission. */
  readonly isUnwritable?: boolean;
}

/** A directory and all below it, by file name. An unchanged one is the same object in the next snapshot. */
export interface Folder {
  readonly version: string | undefined;
  readonly files: ReadonlyMap<string, File>;
  readonly folders: ReadonlyMap<string, Folder>;
}

export function hasFiles({ files, folders }: Folder): boolean {
  return files.size > 0 || [...folders.values()].some(hasFiles);
}

/**
 * Asks about each file that `after` has lost, and puts back what `keep` gives for it. A name that something else has
 * taken is not asked about.
 */
export async function restoreLost(
  before: Folder,
  after: Folder | undefined,
  keep: (lost: File) => Promise<File | undefined>,
): Promise<Folder | undefined> {
  if (before === after) return after;
  const lost = [...before.files].filter(([name]) => !after?.files.has(name) && !after?.folders.has(name));
  const below = [...before.folders].filter(([name]) => !after?.files.has(name));
  const [files, folders] = await Promise.all([
    Promise.all(lost.map(async ([name, file]) => [name, await keep(file)] as const)),
    Promise.all(
      below.map(async ([name, folder]) => [name, await restoreLost(folder, after?.folders.get(name), keep)] as const),
    ),
  ]);
  const keptFiles = files.filter((pair): pair is [string, File] => pair[1] !== undefined);
  const keptFolders = folders.filter((pair): pair is [string, Folder] => pair[1] !== after?.folders.get(pair[0]));
  if (keptFiles.length + keptFolders.length === 0) return after;
  return {
    version: after?.version,
    files: new Map([...(after?.files ?? []), ...keptFiles]),
    folders: new Map([...(after?.folders ?? []), ...keptFolders]),
  };
}
