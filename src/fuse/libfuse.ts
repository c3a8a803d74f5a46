import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

/*
 * libfuse 2 ends a worker thread whenever more than ten are idle, and starts another at the next burst. The binding
 * never frees what it sets up for a thread, and Node looks through all of that at each request. With 16 parallel readers
 * it leaks a thousand times a second, and the mount gets slower for good.
 *
 * Neither has a setting for this. So kvfs loads a copy of the shipped libfuse in which workers stay: their number is
 * then that of the most requests that were ever under way at once.
 */

/** `prebuilds/linux-x64/libfuse.so` of fuse-native 2.2.6, which is libfuse 2.9.9. No other file is changed. */
const SHA256 = '7f99b6229656f7eb81160e9cf52f089435bd281d564ac56fec7fff6f0c57b524';
/** The two branches that `if (mt->numavail > 10)` in fuse_loop_mt.c compiles to. `objdump -d` shows them. */
const EDITS = [
  { offset: 0x13498, byte: 0x00 }, // `jg END_THREAD` jumps to the next instruction instead
  { offset: 0x1350f, byte: 0xeb }, // `jle GO_ON` becomes `jmp GO_ON`
];
const RTLD_NODELETE = 0x1000;

/** Loads the libfuse that the binding needs. False if only the shipped file, unchanged, could be tried. */
export function loadLibfuse(shipped: string): boolean {
  if (loadEditedCopy(shipped)) return true;
  load(shipped);
  return false;
}

function loadEditedCopy(shipped: string): boolean {
  let dir: string | undefined;
  try {
    const code = readFileSync(shipped);
    if (createHash('sha256').update(code).digest('hex') !== SHA256) return false;
    for (const { offset, byte } of EDITS) code[offset] = byte;
    dir = mkdtempSync(join(tmpdir(), 'kvfs-libfuse-'));
    writeFileSync(join(dir, 'libfuse.so'), code, { mode: 0o500 });
    load(join(dir, 'libfuse.so'));
    return /r-xp .*\/kvfs-libfuse-/.test(readFileSync('/proc/self/maps', 'utf8'));
  } catch {
    return false;
  } finally {
    if (dir !== undefined) rmSync(dir, { recursive: true, force: true });
  }
}

function load(library: string): void {
  try {
    process.dlopen({ exports: {} }, library, constants.dlopen.RTLD_NOW | RTLD_NODELETE);
  } catch {
    // Node complains that it is no addon, but the library stays loaded and satisfies the addon's need for it.
  }
}
