import { readFileSync } from 'node:fs';
import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';

export const FILESYSTEM_TYPE = 'fuse.kvfs';
const MOST_LINKS = 40;

export interface MountEntry {
  type: string;
  /** `major:minor`. Each FUSE connection has its own. */
  device: string;
  source: string;
}

/** The topmost mount at each real path. It asks the kernel's table, so it works on a mount that hangs or is dead. */
function readTable(): Map<string, MountEntry> {
  const unescaped = (field = ''): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  const table = new Map<string, MountEntry>();
  for (const line of readFileSync('/proc/self/mountinfo', 'utf8').split('\n')) {
    const fields = line.split(' ');
    const [type = '', source] = fields.slice(fields.indexOf('-', 6) + 1);
    if (fields[4]) table.set(unescaped(fields[4]), { type, device: fields[2] ?? '', source: unescaped(source) });
  }
  return table;
}

export function mountAt(path: string): MountEntry | undefined {
  return readTable().get(path);
}

export function kvfsMounts(): Map<string, MountEntry> {
  return new Map([...readTable()].filter(([, { type }]) => type === FILESYSTEM_TYPE));
}

/** The innermost kvfs mount at or above a path. It follows symlinks up to the mount, and never enters it. */
export async function mountHolding(path: string, links = 0): Promise<string | undefined> {
  const names = resolve(path).split('/').slice(1);
  const steps = names.map((_, index) => `/${names.slice(0, index + 1).join('/')}`);
  const mounts = kvfsMounts();
  const found = steps.findLast((step) => mounts.has(step));
  if (found !== undefined || links === MOST_LINKS) return found;
  for (const [index, step] of steps.entries()) {
    const target = await readlink(step).catch(() => undefined);
    if (target !== undefined) return mountHolding(resolve(dirname(step), target, ...names.slice(index + 1)), links + 1);
  }
  return undefined;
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
  const target = mountAt(real) || links === MOST_LINKS ? undefined : await readlink(real).catch(() => undefined);
  return target === undefined ? real : resolveMountPoint(resolve(parent, target), links + 1);
}
