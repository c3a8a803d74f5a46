// `work.js WORK DIR`: times one kind of work on a directory of 1,000 keys, and prints the median in ms.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { median } from './figures.js';
import { keyName, VALUE } from './subjects.js';

const buffer = Buffer.alloc(65_536);

function check(actual, expected, what) {
  if (actual !== expected) throw new Error(`${actual} ${what} instead of ${expected}`);
}

function read(dir, n) {
  const file = openSync(`${dir}/${keyName(n % 1000)}`, 'r');
  let length = 0;
  for (let got; (got = readSync(file, buffer)) > 0;) length += got;
  closeSync(file);
  check(length, VALUE.length, 'bytes');
}

function list(dir) {
  check(execFileSync('ls', ['-l', dir], { encoding: 'utf8' }).split(' key-').length - 1, 1000, 'names');
}

/** Most of the time of `list` on a fast filesystem is Node starting a program. This gives its own time. */
function listInShell(dir) {
  const script = 'start=$EPOCHREALTIME; names=$(ls -l "$0"); echo "$start $EPOCHREALTIME $names"';
  const printed = execFileSync('bash', ['-c', script, dir], { encoding: 'utf8' });
  check(printed.split(' key-').length - 1, 1000, 'names');
  const [start, end] = printed.split(' ', 2).map(Number);
  return (end - start) * 1000;
}

/** Each value differs from the one before it, since Consul ignores a write that does not. */
function write(path, pieces, length) {
  const piece = `${performance.timeOrigin + performance.now()}\n`.padStart(length, 'x');
  const file = openSync(path, 'w');
  for (let n = 0; n < pieces; n++) writeSync(file, piece);
  closeSync(file);
}

export const WORK = {
  // Rounds are more than a second apart, so the kernel looks each name up again.
  read: { title: 'open, read, close, cached, each key once', times: 1000, once: read },
  reread: { title: 'the same, each key five times', times: 5000, once: read },
  list: { title: '`ls -l`', times: 3, once: list },
  listInShell: { title: 'the same, timed in a shell', times: 3, once: listInShell },
  each: {
    title: 'replace a small value, another key each time',
    times: 1000,
    once: (dir, n) => write(`${dir}/${keyName(n)}`, 1, 200),
  },
  replace: { title: 'the same key each time', times: 1000, once: (dir) => write(`${dir}/${keyName(0)}`, 1, 200) },
  large: { title: 'write 256 KiB in 4 KiB pieces', times: 5, once: (dir) => write(`${dir}/large`, 64, 4096) },
};

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { times, once } = WORK[process.argv[2]];
  const samples = Array.from({ length: times }, (_, n) => {
    const startedAt = performance.now();
    return once(process.argv[3], n) ?? performance.now() - startedAt;
  });
  console.log(median(samples));
}
