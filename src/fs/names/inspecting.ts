import type { CachedStore } from '../../store/cache/cache.js';
import { DeniedError } from '../../store/errors.js';
import type { Call, Entry } from '../../store/store.js';
import { lookUp, readDirectory, type Found, type Location } from '../../tree/tree.js';
import type { KeptDirectories } from '../directories/kept.js';
import { FsError, notFound } from '../errno.js';
import type { Files } from '../files/files.js';
import { draftOf } from '../files/state.js';
import type { FilesystemOptions } from '../options.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import { statOf, type DirectoryEntry, type Stat } from '../stat.js';
import type { Vacancies } from './vacancies.js';
import type { View } from './view.js';

export const ATTRIBUTE_PREFIX = 'user.kvfs.';

export interface InspectingParts {
  store: CachedStore;
  view: View;
  files: Files;
  directories: KeptDirectories;
  vacancies: Vacancies;
  scratchFiles: ScratchFiles;
  options: FilesystemOptions;
}

/** A directory's entry, with the key or for a directory the prefix that it stands for. */
export interface Listed extends DirectoryEntry {
  readonly key: string;
}

/** Describes files and directories. It changes nothing in the store. */
export class Inspecting {
  readonly #parts: InspectingParts;

  constructor(parts: InspectingParts) {
    this.#parts = parts;
  }

  /** Gives `undefined` if nothing is there. */
  async find(location: Location, call: Call): Promise<Found | undefined> {
    const { view, files, directories, scratchFiles, options } = this.#parts;
    const { key } = location;
    try {
      const found = await lookUp(view, location, call, options.lazySize && !files.get(key));
      if (found?.kind === 'directory' && (await directories.isPlaceholder(`${key}/`, call))) return undefined;
      return found?.kind === 'opaque' && scratchFiles.nameOf(key) ? undefined : found;
    } catch (error) {
      // A token for one key alone is denied the names that an editor needs beside it.
      if (error instanceof DeniedError && scratchFiles.nameOf(key)) return undefined;
      throw error;
    }
  }

  /** Describes a plain name if the cache has all that it takes, and nothing is going on there. */
  peek(key: string): Stat | undefined {
    const { store, files, directories, vacancies, options } = this.#parts;
    const dir = `${key}/`;
    if (files.get(key) || files.isBusy(key) || vacancies.masks.has(key) || directories.has(dir)) return undefined;
    const presence = store.peekChildren(dir);
    if (presence?.answer) return this.ofDirectory(dir, presence.validFor);
    const known = presence && !options.lazySize ? store.peek(key) : undefined;
    return known && this.#ofStored(key, known.entry, known.validFor);
  }

  async stat(location: Location, call: Call): Promise<Stat | undefined> {
    const { store, files, options } = this.#parts;
    const { key, shadowed } = location;
    if (files.isBusy(key)) await files.settle([key], call);
    const askedAt = performance.now();
    const found = await this.find(location, call);
    const file = files.get(key);
    if (found && found.kind !== 'file') {
      const presence = store.peekChildren(`${key}/`);
      return this.ofDirectory(`${key}/`, presence?.answer ? presence.validFor : 0);
    }
    if (file?.scratch) {
      const facts = { size: draftOf(file.state)?.size ?? 0, mtime: file.mtime, number: files.numbers.of(key) };
      return statOf(file.scratch.kind === 'link' ? 'link' : 'file', options, facts);
    }
    const entry = found?.entry;
    if (file && !file.isLocal && (entry || !found)) files.notice(file, entry, askedAt);
    if (!found) return undefined;
    const known = file || shadowed ? undefined : store.peek(key);
    return this.#ofStored(key, entry, known && known.entry.version === entry?.version ? known.validFor : 0);
  }

  ofDirectory(dir: string, validFor: number): Stat {
    const { files, options } = this.#parts;
    const facts = { mtime: files.mtimes.ofDirectory(dir), number: files.numbers.ofDirectory(dir), validFor };
    return statOf('directory', options, facts);
  }

  async readdir(dir: string, call: Call): Promise<Listed[]> {
    const { view, files } = this.#parts;
    const children = await readDirectory(view, dir, call);
    return children.map(({ name, key, isDirectory }) => ({
      name,
      key,
      type: isDirectory ? 'directory' : files.get(key)?.scratch?.kind === 'link' ? 'link' : 'file',
    }));
  }

  readlink(key: string): string {
    const state = this.#parts.files.get(key)?.state;
    if (state?.kind !== 'held' || state.scratch.kind !== 'link') throw new FsError('EINVAL', 'not a symbolic link');
    return state.draft.bytes.toString();
  }

  async attributes(location: Location, call: Call): Promise<Map<string, string>> {
    const { view, files } = this.#parts;
    const { key } = location;
    const file = files.get(key);
    if (file?.isLocal) return new Map();
    const found = await this.find(location, call);
    if (!found && !file) throw notFound();
    const entry = found?.kind === 'file' ? (found.entry ?? (await view.get(key, call))) : undefined;
    const all = entry ? Object.entries({ key, version: entry.version, ...entry.attributes }) : [];
    return new Map(all.map(([name, value]) => [ATTRIBUTE_PREFIX + name, value]));
  }

  #ofStored(key: string, entry: Entry | undefined, validFor: number): Stat {
    const { files, options } = this.#parts;
    const [mtime, number] = [files.mtimes.of(key, entry), files.numbers.of(key)];
    return statOf('file', options, { size: entry?.value.length ?? 0, mtime, number, entry, validFor });
  }
}
