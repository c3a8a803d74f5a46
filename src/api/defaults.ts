import { MiB } from '../base/units.js';

/** Shared by the library and the command line. Times are in ms. */
export const DEFAULTS = {
  timeout: 10_000,
  cacheTtl: 1000,
  cacheSize: 64 * MiB,
  perm: 0o600,
  onConflict: 'retry',
  maxValueSize: MiB,
} as const;
