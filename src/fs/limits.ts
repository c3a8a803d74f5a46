import { MiB } from '../base/units.js';

/** What a mount may hold in memory besides its cache. `docs/semantics.md` states these. */
export const LIMITS = {
  /** Values that open files read, and their write buffers. */
  openBytes: 256 * MiB,
  openFiles: 16_384,
  scratchBytes: 64 * MiB,
  scratchFiles: 1024,
  /** A swap file outgrows the value that it belongs to. */
  swapFileBytes: 16 * MiB,
  unsavedBytes: 16 * MiB,
  unsavedFiles: 256,
  /** Directories that exist only in this mount. */
  localDirectories: 262_144,
  /** Keys that one transaction moves. It is what Consul allows. */
  keysPerMove: 32,
  /** Keys in a directory that `rename` moves. */
  movedKeys: 100_000,
  /** Keys whose mtime is remembered. */
  mtimes: 250_000,
  /** Names whose inode number is not the one that their key gives them. */
  numbers: 131_072,
  /** Locks and ranges that are held or waited for. */
  locks: 16_384,
};

/** How long a temporary file or a rename to a backup name waits for the rest of a save, in ms. */
export const HOLD = 2000;
