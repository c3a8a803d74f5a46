// The kernel never sends these requests, so they go to the driver through a device of the test's own.
import { constants } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { silentLog } from '../../src/base/log.ts';
import { Filesystem } from '../../src/fs/filesystem.ts';
import { Inodes } from '../../src/fuse/kernel/inodes.ts';
import { serve } from '../../src/fuse/kernel/serve.ts';
import { createMemoryStore } from '../../src/index.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { runs } from '../support/property.js';

const { EINVAL, ENOSYS, ESTALE } = constants.errno;
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const body = (size, ...names) => Buffer.concat([Buffer.alloc(size), ...names.map((name) => Buffer.from(`${name}\0`))]);

/** By opcode, the shortest whole body, from the structs in `include/uapi/linux/fuse.h`. */
const SHORTEST = {
  ...{ 1: body(0, 'a'), 3: body(16), 4: body(88), 5: body(0), 6: body(0, 'a', 'b'), 8: body(16, 'a'), 9: body(8, 'a') },
  ...{ 10: body(0, 'a'), 11: body(0, 'a'), 12: body(8, 'a', 'b'), 13: body(8, 'a'), 14: body(8), 15: body(40) },
  ...{ 16: Buffer.concat([words(1, 0, 0, 0, 3), body(23)]), 17: body(0), 18: body(24), 20: body(16), 22: body(8, 'a') },
  ...{ 23: body(8), 25: body(24), 26: body(16), 27: body(8), 28: body(40), 29: body(24), 31: body(48), 32: body(48) },
  ...{ 33: body(48), 34: body(8), 35: body(16, 'a'), 44: body(40), 45: body(16, 'a', 'b') },
};
const [LOOKUP, OPEN, READ, INIT] = [1, 14, 15, 26];
/** FORGET, INTERRUPT and BATCH_FORGET get no reply. */
const UNANSWERED = [2, 36, 42];

function connect() {
  const counters = createCounters();
  const store = createMemoryStore({ fixed: 'value', 'dir/key': '' });
  const cache = new CachedStore(store, { ttl: 60_000, maxBytes: 1e6, staleIfError: 0, counters });
  const options = { uid: 0, gid: 0, perm: 0o600, timeout: 1000, maxValueSize: 1e4, log: silentLog, counters };
  const replies = new Map();
  const waiting = new Map();
  let deliver;
  const device = {
    listen: (onRequest) => ((deliver = onRequest), new Promise(() => {})),
    send(unique, result, bytes) {
      if (unique === 0) return;
      replies.set(unique, (replies.get(unique) ?? 0) + 1);
      waiting.get(unique)?.({ result, bytes: bytes && Buffer.from(bytes) });
    },
    sendAside: async () => {},
    close: async () => {},
  };
  const serving = serve(new Filesystem(cache, options), device, { log: silentLog, seesCallers: true });
  let last = 0;
  return {
    serving,
    replies,
    /** With `keep`, only that many bytes arrive, though the header tells of all. Thread 0 cannot be seen. */
    ask(opcode, node, bytes, keep, thread = 0) {
      const request = Buffer.concat([words(40 + bytes.length, opcode, ++last, 0, node, 0, 0, 0, thread, 0), bytes]);
      const reply = new Promise((resolve) => waiting.set(last, resolve));
      deliver(request.subarray(0, keep));
      return UNANSWERED.includes(opcode) || keep < 16 ? undefined : reply;
    },
  };
}

async function mounted() {
  const connection = connect();
  await connection.ask(INIT, 0, words(7, 39, 0, 0));
  await connection.serving;
  return connection;
}

async function expectAlive({ ask, replies }) {
  const node = (await ask(LOOKUP, 1, body(0, 'fixed'))).bytes.readUInt32LE(0);
  const handle = (await ask(OPEN, node, body(8))).bytes.readUInt32LE(0);
  expect(`${(await ask(READ, node, Buffer.concat([words(handle, 0, 0, 0, 100), body(20)]))).bytes}`).toBe('value');
  expect(new Set(replies.values())).toEqual(new Set([1]));
}

const known = fc.constantFrom(...Object.keys(SHORTEST).map(Number));

test('a request that is cut short gets EINVAL, whether or not its header tells', async () => {
  const connection = await mounted();
  await fc.assert(
    fc.asyncProperty(known, fc.nat(), fc.boolean(), async (opcode, n, tells) => {
      const whole = SHORTEST[opcode];
      const reply = await (tells && whole.length > 0
        ? connection.ask(opcode, 1, whole.subarray(0, n % whole.length))
        : connection.ask(opcode, 1, Buffer.concat([whole, body(8)]), 16 + (n % (32 + whole.length))));
      expect(reply).toEqual({ result: -EINVAL, bytes: undefined });
    }),
    runs(1000),
  );
  for (let keep = 0; keep < 16; keep++) connection.ask(LOOKUP, 1, body(0, 'a'), keep);
  await expectAlive(connection);
});

test('an unknown request gets ENOSYS', async () => {
  const connection = await mounted();
  const unknown = fc.oneof(fc.nat(64), fc.nat()).filter((opcode) => !SHORTEST[opcode] && !UNANSWERED.includes(opcode));
  await fc.assert(
    fc.asyncProperty(unknown, fc.uint8Array(), async (opcode, bytes) => {
      expect((await connection.ask(opcode, 1, Buffer.from(bytes))).result).toBe(-ENOSYS);
    }),
    runs(300),
  );
  await expectAlive(connection);
});

test('whatever requests hold, each gets exactly one reply, with an errno that the kernel takes', async () => {
  // Small numbers name inodes and handles that exist.
  const word = fc.oneof({ weight: 8, arbitrary: fc.nat(3) }, fc.constantFrom(8, 64, 4096, 0o100600, 2 ** 32 - 1));
  const opcode = fc.oneof({ weight: 9, arbitrary: known }, fc.constantFrom(...UNANSWERED, LOOKUP, OPEN, 35));
  const request = fc.tuple(opcode, fc.nat(3), fc.array(fc.tuple(fc.nat(11), word), { maxLength: 4 }));
  await fc.assert(
    fc.asyncProperty(fc.array(request, { maxLength: 60, size: 'max' }), async (requests) => {
      const connection = await mounted();
      await connection.ask(35, 1, Buffer.concat([words(2, 0o600, 0, 0), body(0, 'a')]));
      // SETLKW may wait for ever, as it should.
      for (const [code, node, changes] of requests.filter(([one]) => one !== 33)) {
        const bytes = Buffer.from(SHORTEST[code] ?? body(24));
        for (const [at, value] of changes) if (4 * at + 4 <= bytes.length) bytes.writeUInt32LE(value, 4 * at);
        const { result = 0 } = (await connection.ask(code, node, bytes)) ?? {};
        expect(result <= 0 && result > -512).toBe(true);
      }
      await expectAlive(connection);
    }),
    runs(100),
  );
});

test('an inode lasts until the kernel has forgotten each lookup, and its name then keeps its number', async () => {
  const { ask } = await mounted();
  const lookUp = async () => (await ask(LOOKUP, 1, body(0, 'fixed'))).bytes;
  const [first] = [await lookUp(), await lookUp()];
  const node = first.readUInt32LE(0);
  const isKnown = async () => (await ask(3, node, body(16))).result === 0;
  ask(2, node, words(1, 0));
  expect(await isKnown()).toBe(true);
  ask(42, 0, words(1, 0, node, 0, 1, 0));
  expect(await isKnown()).toBe(false);
  const again = await lookUp();
  expect([again.readUInt32LE(0) === node, again.readBigUInt64LE(40)]).toEqual([false, first.readBigUInt64LE(40)]);
});

test('a forgotten inode leaves the memory at once, though its attributes were leased', async () => {
  const connection = await mounted();
  const { ask } = connection;
  const added = vi.spyOn(Inodes.prototype, 'add');
  const { bytes } = await ask(LOOKUP, 1, body(0, 'fixed'));
  const inode = new WeakRef(added.mock.results[0].value);
  added.mockRestore();
  expect(bytes.readUInt32LE(24) + bytes.readUInt32LE(36), 'the lease').toBeGreaterThan(0);
  ask(2, bytes.readUInt32LE(0), words(1, 0));
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  await expect.poll(() => (collect(), inode.deref() === undefined)).toBe(true);
  await expectAlive(connection);
});

test('an open that was sent back is served, however long after its new lookup it comes', async () => {
  const { ask } = await mounted();
  const [reader, writer] = [process.ppid, process.pid];
  const lookUp = async (thread) => (await ask(LOOKUP, 1, body(0, 'fixed'), undefined, thread)).bytes.readUInt32LE(0);
  const open = async (thread, node) =>
    (await ask(OPEN, node, words(thread === writer ? 1 : 0, 0), undefined, thread)).result;
  expect(await open(reader, await lookUp(reader))).toBe(0);
  // A writer cannot share a reader's inode.
  expect(await open(writer, await lookUp(writer))).toBe(-ESTALE);
  const promised = await lookUp(writer);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 20_000);
  onTestFinished(() => clock.mockRestore());
  expect(await open(reader, await lookUp(reader))).toBe(0);
  expect(await open(writer, promised)).toBe(0);
});

// Protocol 7.27 has the bits up to 21. The kernel offers all but FILE_OPS.
const FLAGS_OF_4_18 = 0x3ffffb;

test('Linux 4.18 gets only features that it offered, and no attributes to remember', async () => {
  const connection = connect();
  const { bytes } = await connection.ask(INIT, 0, words(7, 27, 131_072, FLAGS_OF_4_18));
  const [major, minor, , flags] = [0, 4, 8, 12].map((at) => bytes.readUInt32LE(at));
  expect([major, minor, flags & ~FLAGS_OF_4_18, bytes.readUInt32LE(32)]).toEqual([7, 27, 0, 0]);
  expect(flags & (1 << 13), 'READDIRPLUS').not.toBe(0);
  const entry = (await connection.ask(LOOKUP, 1, body(0, 'dir'))).bytes;
  expect(entry.readUInt32LE(16) + entry.readUInt32LE(32)).toBeGreaterThan(0);
  expect(entry.readUInt32LE(24) + entry.readUInt32LE(36)).toBe(0);
  await expectAlive(connection);
});

test('an older kernel is refused with the reason', async () => {
  const connection = connect();
  expect((await connection.ask(INIT, 0, words(7, 23, 0, 0))).result).toBeLessThan(0);
  await expect(connection.serving).rejects.toThrow(/FUSE 7.23.*Linux 4.18/);
});
