import { readFileSync } from 'node:fs';
import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';

export const FILESYSTEM_TYPE = 'fuse.kvfs';

export interface MountEntry {
  type: string;
  /** `major:minor`. Each FUSE connection has its own. */
  device: string;
}

/** The topmost mount at a real path. It asks the kernel's table, so it works on a mount that hangs or is dead. */
export function mountAt(path: string): MountEntry | undefined {
  let found: MountEntry | undefined;
  for (const line of readFileSync('/proc/self/mountinfo', 'utf8').split('\n')) {
    const fields = line.split(' ');
    const mountPoint = fields[4]?.replace(/\\([0-7]{3})/g, (_, octal: string) =>
      String.fromCharCode(parseInt(octal, 8)),
    );
    if (mountPoint === path) found = { type: fields[fields.indexOf('-', 6) + 1] ?? '', device: fields[2] ?? '' };
  }
  return found;
}

/** A mount point `/dev/fd/N` stands for a descriptor that someone else has mounted. */
export function descriptorOf(path: string): number | undefined {
  const [, digits] = /^\/dev\/fd\/(\d{1,9})$/.exec(path) ?? [];
  return digits === undefined ? undefined : Number(digits);
}

/** The path as the mount table has it. Unlike `realpath` it does not enter the mount, which may be dead. */
export async function resolveMountPoint(path: string, links = 0): Promise<string> {
  const absolute = resolve(path);
  const parent = await realpath(dirname(absolute)).catch(() => dirname(absolute));
  const real = join(parent, basename(absolute));
  const target = mountAt(real) || links === 40 ? undefined : await readlink(real).catch(() => undefined);
  return target === undefined ? real : resolveMountPoint(resolve(parent, target), links + 1);
}
