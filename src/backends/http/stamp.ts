import { statSync } from 'node:fs';

/** The stamp of a pipe or a device, which can be read only once. */
export const READ_ONCE = 'once';

/** Differs whenever a file is written or replaced, also behind a symlink. A missing file has none. */
export function stampOf(path: string): string | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() || stats.isDirectory() ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : READ_ONCE;
  } catch {
    return undefined;
  }
}
