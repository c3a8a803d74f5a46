import {
  chmodSync,
  closeSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  writeFileSync,
  type Stats,
} from 'node:fs';

export interface Permissions {
  perm: number;
  uid?: number;
  gid?: number;
}

const SETGID = 0o2000;

/** Gives the new file's mtime. */
export function writeFile(path: string, value: Buffer, { perm, uid = -1, gid = -1 }: Permissions): number {
  const file = openSync(path, 'wx', 0o600);
  try {
    writeFileSync(file, value);
    if (uid !== -1 || gid !== -1) fchownSync(file, uid, gid);
    fchmodSync(file, perm);
    return fstatSync(file).mtimeMs;
  } finally {
    closeSync(file);
  }
}

export function makeDirectory(path: string, { perm, uid = -1, gid = -1 }: Permissions): Stats {
  mkdirSync(path, 0o700);
  if (uid !== -1 || gid !== -1) lchownSync(path, uid, gid);
  const stats = lstatSync(path);
  // A Kubernetes volume with an fsGroup hands its group down through the setgid bit.
  chmodSync(path, (stats.mode & SETGID) | 0o700 | perm | ((perm & 0o444) >> 2));
  return stats;
}

/** Whether a file has the mode and owner that a new one would get in a directory from `makeDirectory`. */
export function hasPermissions(file: Stats, directory: Stats, { perm }: Permissions): boolean {
  return (file.mode & 0o7777) === perm && file.uid === directory.uid && file.gid === directory.gid;
}

/** Lets those connect to a socket who may read the files. Connecting takes write permission. */
export function shareSocket(path: string, { perm, uid = -1, gid = -1 }: Permissions): void {
  chmodSync(path, 0o600 | ((perm & 0o044) >> 1));
  if (uid !== -1 || gid !== -1) lchownSync(path, uid, gid);
}
