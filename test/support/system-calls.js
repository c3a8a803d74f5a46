// `system-calls.js CALL ARGUMENT...`: the C library's calls that neither Node nor Perl has. It prints the result as JSON.
import { openSync, fstatSync } from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';

const libc = koffi.load(null);
const errno = () => Object.keys(constants.errno).find((name) => constants.errno[name] === koffi.errno());
const AT_CWD = -100;

const CALLS = {
  renameat2(from, to, flags) {
    const rename = libc.func('int renameat2(int, const char *, int, const char *, int)');
    return rename(AT_CWD, from, AT_CWD, to, Number(flags)) === 0 ? null : errno();
  },
  /** Reads a file through a shared, read-only map. */
  map(path) {
    const fd = openSync(path);
    const bytes = Buffer.alloc(fstatSync(fd).size);
    const address = libc.func('intptr_t mmap(void *, size_t, int, int, int, long)')(null, bytes.length, 1, 1, fd, 0);
    if (Number(address) === -1) return errno();
    libc.func('void *memcpy(void *, intptr_t, size_t)')(bytes, address, bytes.length);
    return bytes.toString();
  },
  /** The `d_ino` of each name. */
  getdents(path) {
    const getdents = libc.func('intptr_t getdents64(int, void *, size_t)');
    const [fd, buffer, numbers] = [openSync(path), Buffer.alloc(4096), {}];
    for (let length; (length = Number(getdents(fd, buffer, buffer.length))) > 0;) {
      for (let at = 0; at < length; at += buffer.readUInt16LE(at + 16))
        numbers[buffer.toString('utf8', at + 19, buffer.indexOf(0, at + 19))] = `${buffer.readBigUInt64LE(at)}`;
    }
    return numbers;
  },
};

const [call, ...args] = process.argv.slice(2);
console.log(JSON.stringify(CALLS[call](...args)));
