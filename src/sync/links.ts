import { readdirSync, readlinkSync, symlinkSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../base/errors.js';
import { CURRENT } from './layout.js';

/**
 * Gives each name a symlink through `..data`, and removes the links of other names. Returns the names that something
 * else has taken, as `sed -i` does, which puts a file in place of the link.
 */
export function arrangeLinks(directory: string, names: ReadonlySet<string>): string[] {
  const missing = new Set(names);
  const taken: string[] = [];
  for (const item of readdirSync(directory, { withFileTypes: true })) {
    const path = join(directory, item.name);
    const isWanted = missing.delete(item.name);
    unlessRaced(() => {
      const isOurs = item.isSymbolicLink() && readlinkSync(path) === `${CURRENT}/${item.name}`;
      if (isOurs && !isWanted) unlinkSync(path);
      if (isWanted && !isOurs) taken.push(item.name);
    });
  }
  for (const name of missing) unlessRaced(() => symlinkSync(`${CURRENT}/${name}`, join(directory, name)));
  return taken;
}

/** What someone changes at this very moment is seen the next time. */
function unlessRaced(work: () => void): void {
  try {
    work();
  } catch (error) {
    if (!['ENOENT', 'EEXIST', 'EINVAL'].includes(systemCode(error) ?? '')) throw error;
  }
}
