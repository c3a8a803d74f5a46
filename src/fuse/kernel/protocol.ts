// The numbers of the kernel's `include/uapi/linux/fuse.h`. Its structs have the same layout on every CPU.

export const MAJOR = 7;
/** The latest version whose additions kvfs uses, and that of Linux 4.18. */
export const MINOR = { own: 39, oldest: 27 };
export const ROOT_ID = 1;

export const LARGEST_WRITE = 128 * 1024;
/** A read of the device must have room for the largest write and its headers. */
export const LARGEST_REQUEST = LARGEST_WRITE + 4096;

/** Bits of `flags` in INIT. */
export const FEATURE = {
  asyncRead: 1 << 0,
  posixLocks: 1 << 1,
  atomicTruncate: 1 << 3,
  bigWrites: 1 << 5,
  flockLocks: 1 << 10,
  readdirPlus: 1 << 13,
  parallelLookups: 1 << 18,
  noPrivilegeBits: 1 << 28,
  extended: 1 << 30,
};
/** Bits of `flags2`, which counts only with `extended`. */
export const FEATURE2 = { expireOnly: 1 << 3, sharedMaps: 1 << 4 };

export const OPEN = { directIo: 1 << 0, noFlush: 1 << 5 };
export const RENAME = { noReplace: 1, exchange: 2 };
export const NOTICE = { inode: 2, entry: 3 };

/** What was agreed in INIT. */
export interface Features {
  /** A reply that an invalidation overtakes is ignored. Before Linux 5.8 it would bring old attributes back. */
  readonly ordersInvalidations: boolean;
  /** A name can be expired without being dropped. */
  readonly expireOnly: boolean;
}
