import { DeniedError, orDenial } from '../../store/errors.js';
import { dirOf } from '../../store/keys.js';
import type { Call, Entry, KvStore, Listing } from '../../store/store.js';
import type { Readable } from '../../tree/tree.js';
import type { KeptDirectories } from '../directories/kept.js';
import { NOT_YET_STORED } from '../files/file.js';
import type { Files } from '../files/files.js';
import type { Vacancies } from './vacancies.js';

export interface ViewParts {
  store: KvStore;
  files: Files;
  directories: KeptDirectories;
  vacancies: Vacancies;
}

/** The store as this mount shows it: with held files, new files and kept directories, and without masked keys. */
export class View implements Readable {
  readonly #parts: ViewParts;

  constructor(parts: ViewParts) {
    this.#parts = parts;
  }

  get(key: string, call: Call): Promise<Entry | undefined> {
    const { store, files, vacancies } = this.#parts;
    if (files.get(key)?.isLocal) return Promise.resolve(NOT_YET_STORED);
    return vacancies.masks.has(key) ? Promise.resolve(undefined) : store.get(key, call);
  }

  async list(dir: string, call: Call): Promise<Listing> {
    const { store, files, directories, vacancies } = this.#parts;
    // Taken before the store is asked: what is carried out meanwhile may be in neither its answer nor the later state.
    const masked = new Set(vacancies.masks.keys());
    const local = files
      .below(dir)
      .flatMap(({ key, isLocal }) => (isLocal && dirOf(key) === dir ? key.slice(dir.length) : []));
    const stored = await store.list(dir, call);
    const added = [...local, ...(await directories.namesIn(dir, stored.names, call))];
    if (added.length === 0 && masked.size === 0) return stored;
    return { names: [...new Set([...stored.names.filter((name) => !masked.has(dir + name)), ...added])] };
  }

  hasChildren(dir: string, call: Call): Promise<boolean> {
    const { files, directories } = this.#parts;
    const isFile = !directories.has(dir) && files.get(dir.slice(0, -1))?.isLocal;
    return isFile ? Promise.resolve(false) : directories.exists(dir, call);
  }

  /** Without the store's word, a name does not count as writable. */
  checkWrite(key: string, call: Call): Promise<void> {
    return this.#parts.store.checkWrite?.(key, call) ?? Promise.reject(new DeniedError('the store does not say'));
  }

  /** The store's own entry. A token for one key alone is denied the names beside it, which may count as their absence. */
  async stored(key: string, call: Call, mayBeDenied: boolean): Promise<Entry | undefined> {
    const entry = await orDenial(this.#parts.store.get(key, call));
    if (!(entry instanceof DeniedError)) return entry;
    if (mayBeDenied) return undefined;
    throw entry;
  }
}
