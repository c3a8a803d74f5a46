import { constants, readdirSync, readlinkSync } from 'node:fs';
import { attempt, readProc } from './processes.js';

/** Standard output and error, and where a shell keeps them while it redirects them for one command. */
export const isOutput = (fd: number): boolean => fd === 1 || fd === 2 || (fd >= 10 && fd < 14);

/**
 * Counts a process's descriptors that are open for writing to a file. It never calls `stat` on one, which would wait for
 * kvfs itself. A file elsewhere that has the same number, or before Linux 5.14 the same name, is counted too.
 */
export function countDescriptors(
  pid: number,
  file: { number: number; name: string },
  isWanted: (fd: number) => boolean = () => true,
): number {
  const descriptors = attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return descriptors.map(Number).filter((fd) => {
    const target = isWanted(fd) ? attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) : undefined;
    if (!target?.startsWith('/')) return false;
    const info = readProc(pid, `fdinfo/${fd}`) ?? '';
    const flags = parseInt(/^flags:\t(\d+)/m.exec(info)?.[1] ?? '0', 8);
    if ((flags & (constants.O_WRONLY | constants.O_RDWR)) === 0) return false;
    const number = /^ino:\t(\d+)/m.exec(info)?.[1];
    if (number !== undefined) return Number(number) === file.number;
    return target.replace(/ \(deleted\)$/, '').endsWith(`/${file.name}`);
  }).length;
}
