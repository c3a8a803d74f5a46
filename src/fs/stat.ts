import { constants } from 'node:fs';
import type { FilesystemOptions } from './options.js';

export interface Stat {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** Milliseconds since 1970. */
  readonly mtime: number;
}

export interface DirectoryEntry {
  readonly name: string;
  readonly type: 'file' | 'directory' | 'link';
}

type Owner = Pick<FilesystemOptions, 'uid' | 'gid' | 'perm'>;

export function fileStat({ uid, gid, perm }: Owner, size: number, mtime: number, readOnly = false): Stat {
  return { mode: constants.S_IFREG | (readOnly ? perm & 0o555 : perm), uid, gid, size, mtime };
}

export function directoryStat({ uid, gid, perm }: Owner, mtime: number): Stat {
  return { mode: constants.S_IFDIR | perm | ((perm & 0o444) >> 2), uid, gid, size: 4096, mtime };
}

export function linkStat({ uid, gid }: Owner, size: number, mtime: number): Stat {
  return { mode: constants.S_IFLNK | 0o777, uid, gid, size, mtime };
}
