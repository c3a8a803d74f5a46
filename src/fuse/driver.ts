import type { Log } from '../base/log.js';
import type { Filesystem } from '../fs/filesystem.js';

export const DRIVERS = ['kernel', 'fuse-native'] as const;
export type DriverName = (typeof DRIVERS)[number];

export interface DriverOptions {
  /** What the mount table shows as the device. It holds nothing that a mount option could take for its own. */
  source: string;
  readOnly: boolean;
  noexec?: boolean;
  allowOther: boolean;
  allowRoot: boolean;
  log: Log;
}

/** A filesystem that the kernel can reach. */
export interface Attachment {
  /** Settles when the kernel has ended the connection, if the driver can tell. */
  readonly ended?: Promise<void>;
  /** Stops answering, and lets the process end. */
  detach(): Promise<void>;
}

/** Mounts, or throws a `KvfsError` and leaves nothing mounted. */
export type Attach = (fs: Filesystem, path: string, options: DriverOptions) => Promise<Attachment>;
