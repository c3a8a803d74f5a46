import type { Counters } from '../base/counters.js';
import type { Log } from '../base/log.js';

export interface FilesystemOptions {
  readOnly: boolean;
  uid: number;
  gid: number;
  /** Permission bits of files. Directories get `x` wherever these have `r`. */
  perm: number;
  /** The most that one operation waits, in ms. */
  timeout: number;
  onConflict: 'retry' | 'fail';
  /** `none` holds no name back, and takes no removal for the first half of a save. */
  scratch: 'auto' | 'none';
  maxValueSize: number;
  /** Report size 0 instead of reading a value that is not open. */
  lazySize: boolean;
  /** False for a directory that `--include` or `--exclude` leaves out. */
  mayHoldKeys?: (dir: string) => boolean;
  log: Log;
  counters: Counters;
  /** What `.kvfs/status` says about the layers below. */
  describe: () => Promise<object>;
}
