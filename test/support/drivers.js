import { test } from 'vitest';

/** `npm run test:fuse-native` sets it. Without it kvfs chooses, which must come to the kernel driver. */
export const DRIVER = process.env.TEST_DRIVER ?? 'kernel';

/** All that the mount suite does not ask of `--driver fuse-native`. docs/semantics.md has the same list. */
const FUSE_NATIVE_LACKS = [
  'callers', // It cannot see who closes or unlinks a file.
  'inodes', // It has one inode for all versions of a name, and numbers of its own.
  'locks', // They stay in the kernel.
  'interrupts',
  'shared maps',
  'flags', // of `create` and `rename`
  'descriptors', // `/dev/fd/N`
];

export function has(ability) {
  if (!FUSE_NATIVE_LACKS.includes(ability)) throw new Error(`"${ability}" is not on the list`);
  return DRIVER !== 'fuse-native';
}

/** `test`, unless the driver lacks what it takes. */
export const testOf = (ability) => test.runIf(has(ability));
