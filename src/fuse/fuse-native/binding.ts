import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type Fuse from 'fuse-native';
import { KvfsError } from '../../base/errors.js';

/*
 * The only user of `fuse-native`, and the place where its faults are worked round:
 * - it needs a libfuse 2 that it ships and does not load;
 * - its options lack what kvfs needs, and its own timeout would answer the kernel while an operation goes on;
 * - its unmount puts the path into a shell command;
 * - its JavaScript layer sends `fgetattr` to `getattr`, overruns attribute buffers, and makes a stat for every name in
 *   a listing. So kvfs replaces that layer, and answers the native one directly.
 *
 * One fault cannot be worked round. libfuse ends a worker thread whenever more than ten are idle, and the binding never
 * frees what it set up for one. So bursts of parallel calls slow a mount down for good.
 */

/** Answers the kernel. The buffers of a request are void afterwards, and must be handed back as the last argument. */
export type Answer = (result: number, ...data: unknown[]) => void;
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each operation has its own arguments
export type Operations = Record<string, (answer: Answer, ...request: any[]) => void>;

const require = createRequire(import.meta.url);
const RTLD_NODELETE = 0x1000;

/** Throws a message for the user where the native module cannot load. */
export function loadBinding(): typeof Fuse {
  const platform = `${process.platform}-${process.arch}`;
  try {
    preload(join(dirname(require.resolve('fuse-native')), 'prebuilds', platform, 'libfuse.so'));
    return require('fuse-native') as typeof Fuse;
  } catch {
    throw new KvfsError(
      `cannot load fuse-native on ${platform}. It needs Linux on x64 with glibc: there, install kvfs again ` +
        'with --ignore-scripts. Elsewhere leave out --driver, or use "kvfs sync".',
    );
  }
}

function preload(library: string): void {
  try {
    process.dlopen({ exports: {} }, library, constants.dlopen.RTLD_NOW | RTLD_NODELETE);
  } catch {
    // Node complains that it is no addon, but the library stays loaded and satisfies the addon's need for it.
  }
}

/** Mounts, and gives a function that lets the process end once the path is unmounted. */
export async function mountBinding(
  path: string,
  operations: Operations,
  options: readonly string[],
): Promise<() => Promise<void>> {
  const Binding = loadBinding();
  Binding.unmount = (_path, done) => done();
  const fuse = new Binding(path, operations, { timeout: false });
  fuse._fuseOptions = () => `-o${options.join(',')}`;
  for (const [name, operation] of Object.entries(operations)) Object.assign(fuse, { [`_op_${name}`]: operation });
  await promisify(fuse.mount.bind(fuse))();
  return promisify(fuse.unmount.bind(fuse));
}

/** The native layer passes 64-bit numbers in halves. */
export function joinHalves(low: number, high: number): number {
  return low + high * 2 ** 32;
}

export function encodeStat({ mode = 0, uid = 0, gid = 0, size = 0, mtime = 0 }): Uint32Array {
  const fields = new Uint32Array(18);
  fields[0] = mode;
  fields[1] = uid;
  fields[2] = gid;
  fields[3] = size;
  // One link tells `find` that a directory's count of subdirectories is not known.
  fields[6] = 1;
  fields[9] = 128 * 1024;
  // With fewer blocks than its size needs, `cp` and `tar` take a file for sparse.
  fields[10] = Math.ceil(size / 512);
  fields[12] = fields[14] = fields[16] = mtime % 2 ** 32;
  fields[13] = fields[15] = fields[17] = mtime / 2 ** 32;
  return fields;
}

/** A store has no capacity to report. Programs refuse to write to a full disk, so it shows as a large, empty one. */
export function encodeStatfs(longestName: number): Uint32Array {
  const plenty = 2 ** 24;
  return Uint32Array.of(4096, 4096, plenty, plenty, plenty, plenty, plenty, plenty, 0, 0, longestName);
}
