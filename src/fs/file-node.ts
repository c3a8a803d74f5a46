import type { Entry } from '../store/store.js';
import type { OpenFile } from './open-file.js';
import type { ScratchKind } from './scratch-names.js';

/** A file whose bytes are in this process alone. */
export interface Scratch {
  readonly kind: ScratchKind;
  readonly entry: Entry;
  readonly createdAt: number;
  /** Set for a symlink, whose target is the entry's value. */
  readonly isLink?: boolean;
  /** For an editor's backup that stays in memory: the key that it copies. */
  readonly backupOf?: string;
}

/** What the mount knows of one file beyond the store's entry. It follows the file through renames, like an inode. */
export class FileNode {
  key: string;
  readonly handles = new Set<OpenFile>();
  scratch: Scratch | undefined;
  /** Created here, and not in the store before its first commit. */
  isNew = false;
  /** The handle of a creation that the kernel has yet to open. */
  unclaimed: OpenFile | undefined;

  constructor(key: string) {
    this.key = key;
  }

  /** The same bytes got a new version by being moved or stored. That is no conflict for the handles that hold them. */
  rebase(before: Entry, after: Entry): void {
    for (const handle of this.handles) {
      if (handle.base?.version === before.version) handle.base = { ...after, value: handle.base.value };
    }
  }

  /** No reader may be told a size below that of the version it holds, for many read no further than `fstat` says. */
  sizeAtLeast(committed: number): number {
    let size = committed;
    for (const handle of this.handles) size = Math.max(size, handle.size);
    return size;
  }
}
