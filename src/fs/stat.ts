import { constants } from 'node:fs';
import type { Entry } from '../store/store.js';
import type { FilesystemOptions } from './options.js';

export type FileType = 'file' | 'directory' | 'link';

export interface Stat {
  readonly type: FileType;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** Milliseconds since 1970. */
  readonly mtime: number;
  /** The inode number. */
  readonly number: number;
  /** For how many ms the kernel may remember this, unless it is told otherwise. */
  readonly validFor: number;
  /** The version that a stored file has. */
  readonly entry: Entry | undefined;
  /** The file is open, and has no name any more. */
  readonly isRemoved: boolean;
}

export interface DirectoryEntry {
  readonly name: string;
  readonly type: FileType;
}

export type Owner = Pick<FilesystemOptions, 'uid' | 'gid' | 'perm'>;
type Facts = Pick<Stat, 'mtime' | 'number'> & Partial<Pick<Stat, 'size' | 'validFor' | 'entry' | 'isRemoved'>>;

export function statOf(type: FileType, { uid, gid, perm }: Owner, facts: Facts): Stat {
  const { mtime, number, size = 4096, validFor = 0, entry, isRemoved = false } = facts;
  const mode =
    type === 'file'
      ? constants.S_IFREG | (entry?.readOnly ? perm & 0o555 : perm)
      : type === 'directory'
        ? constants.S_IFDIR | perm | ((perm & 0o444) >> 2)
        : constants.S_IFLNK | 0o777;
  return { type, mode, uid, gid, size, mtime, number, validFor, entry, isRemoved };
}
