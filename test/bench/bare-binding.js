// `bare-binding.js direct|cached DIR`: the least that fuse-native can do. Every name is a file with the same value.
import { constants } from 'node:fs';
import { encodeStat, mountBinding } from '../../dist/fuse/fuse-native/binding.js';
import { keyName, VALUE } from './subjects.js';

const MODES = {
  direct: ['direct_io', 'attr_timeout=0', 'entry_timeout=1'],
  // What a filesystem could use if it were able to invalidate the kernel's caches.
  cached: ['kernel_cache', 'attr_timeout=3600', 'entry_timeout=3600'],
};
const [mode, dir] = process.argv.slice(2);
const value = Buffer.from(VALUE);
const names = Array.from({ length: 1000 }, (_, n) => keyName(n));
const file = encodeStat({ mode: constants.S_IFREG | 0o600, size: value.length });
const root = encodeStat({ mode: constants.S_IFDIR | 0o700 });
const getattr = (answer, path) => answer(0, path === '/' ? root : file);

await mountBinding(
  dir,
  {
    getattr,
    fgetattr: getattr,
    readdir: (answer) => answer(0, names, []),
    open: (answer) => answer(0, 1),
    read: (answer, _path, _handle, buffer, _length, position) =>
      answer(value.subarray(position).copy(buffer), 0, buffer.buffer),
    write: (answer, _path, _handle, buffer, length) => answer(length, 0, buffer.buffer),
    flush: (answer) => answer(0),
    release: (answer) => answer(0),
  },
  [...MODES[mode], 'atomic_o_trunc', 'big_writes'],
);
