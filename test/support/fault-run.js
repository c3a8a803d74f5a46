import * as fs from 'node:fs/promises';
import { expect } from 'vitest';
import { outcome } from './fixtures.js';

const OUTAGE = ['EIO', 'ETIMEDOUT'];

/**
 * Appends, replaces, reads and lists through a mount until `isDone`, and checks every answer. The store starts with
 * `fixed` holding "fixed". Gives a function that checks the store afterwards, and gives the counts.
 */
export function workUnderFaults(mounts, read, isDone) {
  const counts = { acknowledged: 0, refused: 0, reads: 0, failedReads: 0, slowestCallMs: 0 };
  const lines = { acknowledged: [], refused: [] };
  const replaced = new Map();

  async function timed(call) {
    const startedAt = performance.now();
    try {
      return await call();
    } finally {
      counts.slowestCallMs = Math.max(counts.slowestCallMs, Math.round(performance.now() - startedAt));
    }
  }

  async function write(path, flags, text) {
    const steps = async () => {
      const file = await timed(() => fs.open(path, flags));
      await timed(() => file.write(text)).finally(() => timed(() => file.close()));
    };
    const errno = await outcome(steps());
    if (errno) expect([...OUTAGE, 'ESTALE']).toContain(errno);
    counts[errno ? 'refused' : 'acknowledged']++;
    return errno ? 'refused' : 'acknowledged';
  }

  async function check(answer, expected) {
    const result = await outcome(answer);
    counts[OUTAGE.includes(result) ? 'failedReads' : 'reads']++;
    if (!OUTAGE.includes(result)) expect(result).toEqual(expected);
  }

  const working = mounts.map(async (mount, m) => {
    for (let n = 0; !isDone(counts); n++) {
      const line = `${m}-${n}`;
      lines[await write(mount.path('log'), 'a', `${line}\n`)].push(line);
      // A refused write may have landed, so until the next acknowledged one either value is right.
      const key = `key-${m}-${n % 5}`;
      const isAcknowledged = (await write(mount.path(key), 'w', line)) === 'acknowledged';
      replaced.set(key, isAcknowledged ? [line] : [...(replaced.get(key) ?? [undefined]), line]);
      await check(mount.read('fixed'), 'fixed');
      await check(fs.readdir(mount.dir), expect.arrayContaining(['fixed']));
    }
  });

  return Promise.all(working).then(() => async () => {
    const stored = (await read('log')).trim().split('\n');
    expect(stored.length, 'a line was doubled').toBe(new Set(stored).size);
    expect(stored.filter((line) => !lines.refused.includes(line)).sort()).toEqual(lines.acknowledged.sort());
    for (const [key, allowed] of replaced) expect(allowed, key).toContain(await read(key));
    return counts;
  });
}
