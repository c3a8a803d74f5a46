import { DeniedError, isOutage } from '../store/errors.js';
import type { Call, Entry } from '../store/store.js';
import { lookUp, readDirectory, type Found, type Location } from '../tree/tree.js';
import type { Context } from './context.js';
import { FsError, notFound } from './errno.js';
import type { OpenFile } from './open-file.js';
import { scratchNameOf } from './scratch-names.js';
import { directoryStat, fileStat, linkStat, type DirectoryEntry, type Stat } from './stat.js';

export const ATTRIBUTE_PREFIX = 'user.kvfs.';

/** Describes files and directories. It changes nothing. */
export class Inspector {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Gives `undefined` if nothing is there. */
  async find(location: Location, call: Call): Promise<Found | undefined> {
    const { overlay, options } = this.#context;
    const lazy = options.lazySize && !overlay.node(location.key);
    try {
      const found = await lookUp(overlay, location, call, lazy);
      if (found?.kind === 'directory' && (await overlay.isPlaceholder(`${location.key}/`, call))) return undefined;
      return found?.kind === 'opaque' && isScratchName(location) ? undefined : found;
    } catch (error) {
      // A token for one key alone is denied the names that an editor needs beside it.
      if (error instanceof DeniedError && isScratchName(location)) return undefined;
      throw error;
    }
  }

  async stat(location: Location, call: Call): Promise<Stat | undefined> {
    const { overlay, options, mtimes } = this.#context;
    const { key } = location;
    let found: Found | undefined;
    try {
      found = await this.find(location, call);
    } catch (error) {
      const reader = isOutage(error) ? this.#busyHandle(key) : undefined;
      if (!reader) throw error;
      found = { kind: 'file', entry: reader.base };
    }
    if (!found) {
      // `fstat` arrives by path too, and must not fail a program that is reading a key which someone else has deleted.
      const reader = location.shadowed ? undefined : this.#busyHandle(key);
      if (!reader) return undefined;
      found = { kind: 'file', entry: reader.base };
    }
    if (found.kind !== 'file') return directoryStat(options, mtimes.ofDirectory(`${key}/`));

    const node = overlay.node(key);
    const size = found.entry?.value.length ?? 0;
    const mtime = mtimes.of(key, found.entry);
    if (node?.scratch?.isLink) return linkStat(options, size, mtime);
    return fileStat(options, node?.sizeAtLeast(size) ?? size, mtime, found.entry?.readOnly);
  }

  statHandle({ node, size, base }: OpenFile): Stat {
    const { options, mtimes } = this.#context;
    return fileStat(options, size, mtimes.of(node.key, undefined), base?.readOnly);
  }

  async readdir(dir: string, call: Call): Promise<DirectoryEntry[]> {
    const { overlay } = this.#context;
    const children = await readDirectory(overlay, dir, call);
    return children.map(({ name, key, isDirectory }) => ({
      name,
      type: isDirectory ? 'directory' : overlay.node(key)?.scratch?.isLink ? 'link' : 'file',
    }));
  }

  readlink(key: string): string {
    const scratch = this.#context.overlay.node(key)?.scratch;
    if (!scratch?.isLink) throw new FsError('EINVAL', 'not a symbolic link');
    return scratch.entry.value.toString();
  }

  async attributes(location: Location, call: Call): Promise<Map<string, string>> {
    const { overlay } = this.#context;
    const { key } = location;
    const node = overlay.node(key);
    if (node?.scratch || node?.isNew) return new Map();
    const found = await this.find(location, call);
    if (!found && !node) throw notFound();
    const entry: Entry | undefined =
      found?.kind === 'file' ? (found.entry ?? (await overlay.get(key, call))) : undefined;
    const all = entry ? Object.entries({ key, version: entry.version, ...entry.attributes }) : [];
    return new Map(all.map(([name, value]) => [ATTRIBUTE_PREFIX + name, value]));
  }

  #busyHandle(key: string): OpenFile | undefined {
    return [...(this.#context.overlay.node(key)?.handles ?? [])].find((handle) => !handle.reachedEnd);
  }
}

function isScratchName({ key }: Location): boolean {
  return scratchNameOf(key) !== undefined;
}
