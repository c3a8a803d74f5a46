import { KvfsError } from '../base/errors.js';
import { StoreError, type StoreErrorCode } from '../store/errors.js';

export type Errno =
  | 'EACCES'
  | 'EAGAIN'
  | 'EBADF'
  | 'EBUSY'
  | 'EEXIST'
  | 'EFBIG'
  | 'EILSEQ'
  | 'EINTR'
  | 'EINVAL'
  | 'EIO'
  | 'EISDIR'
  | 'ENAMETOOLONG'
  | 'ENFILE'
  | 'ENODATA'
  | 'ENOENT'
  | 'ENOLCK'
  | 'ENOSPC'
  | 'ENOSYS'
  | 'ENOTDIR'
  | 'ENOTEMPTY'
  | 'ENOTSUP'
  | 'ERANGE'
  | 'EROFS'
  | 'ESTALE'
  | 'ETIMEDOUT'
  | 'EXDEV';

/** A failure of the filesystem's own. */
export class FsError extends KvfsError {
  constructor(
    override readonly code: Errno,
    message: string,
  ) {
    super(message);
  }
}

const STORE_ERRNO: Record<StoreErrorCode, Errno> = {
  conflict: 'ESTALE',
  denied: 'EACCES',
  unauthenticated: 'EACCES',
  unavailable: 'EIO',
  timeout: 'ETIMEDOUT',
  uncertain: 'EIO',
  'too-large': 'EFBIG',
  locked: 'EBUSY',
  'read-only': 'EROFS',
  'invalid-value': 'EINVAL',
  'invalid-key': 'EINVAL',
  rejected: 'EIO',
};

export function errnoOf(error: unknown): Errno {
  if (error instanceof FsError) return error.code;
  return error instanceof StoreError ? STORE_ERRNO[error.code] : 'EIO';
}

export function exists(): FsError {
  return new FsError('EEXIST', 'the file exists');
}

export function notFound(): FsError {
  return new FsError('ENOENT', 'no such key');
}
