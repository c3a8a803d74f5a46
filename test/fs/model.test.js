import { constants } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { silentLog } from '../../src/base/log.ts';
import { errnoOf } from '../../src/fs/errno.ts';
import { Filesystem } from '../../src/fs/filesystem.ts';
import { callWithin, createMemoryStore } from '../../src/index.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { runs } from '../support/property.js';
import { Reference } from './reference.js';

const { O_RDONLY, O_RDWR, O_WRONLY, O_TRUNC, O_APPEND } = constants;
const FLAGS = { r: O_RDONLY, 'r+': O_RDWR, w: O_RDWR | O_TRUNC, a: O_WRONLY | O_APPEND };
const KEYS = ['a', 'b', 'd/a'];

const key = fc.constantFrom(...KEYS);
const text = fc.stringMatching(/^[xyz]{1,4}$/);
const small = fc.nat(6);
const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const open = step('open', key, fc.constantFrom(...Object.keys(FLAGS)));
const write = step('write', small, text, small);
const put = step('put', key, text);
const steps = fc.array(
  fc.oneof(
    ...[open, open, write, write, put, put],
    ...['read', 'fsync', 'flush', 'close'].map((name) => step(name, small)),
    step('truncate', small, small),
    step('unlink', key),
    step('rename', key, key),
    step('delete', key),
  ),
  { maxLength: 40, size: 'max' },
);

async function play(onConflict, sequence) {
  const store = createMemoryStore();
  const counters = createCounters();
  const cache = new CachedStore(store, { ttl: 3_600_000, maxBytes: 1e6, staleIfError: 0, counters });
  const fs = new Filesystem(cache, {
    perm: 0o600,
    timeout: 3000,
    maxValueSize: 1e4,
    onConflict,
    log: silentLog,
    counters,
  });
  const model = new Reference(onConflict);
  const handles = [];
  const call = callWithin(60_000);
  const same = async (work, expected) => expect(await (async () => work())().catch(errnoOf)).toBe(expected);
  const version = async (name) => (await store.get(name, call))?.version;
  const onHandle =
    (modes, act) =>
    (n, ...args) => {
      const fitting = handles.filter(({ own }) => modes.includes(own.mode));
      return fitting.length > 0 && act(fitting[n % fitting.length], ...args);
    };
  const all = Object.keys(FLAGS);

  const actions = {
    async open(name, mode) {
      const own = model.open(name, mode);
      if (own === 'ENOENT') return mode === 'r' && same(() => fs.open(`/${name}`, FLAGS[mode]), own);
      if (own.creates) await fs.create(`/${name}`);
      handles.push({ own, id: await fs.open(`/${name}`, FLAGS[mode]) });
    },
    // Handles on a file that has lost its name share its bytes. Here it only matters that they leave the store alone.
    read: onHandle(['r', 'r+', 'w'], ({ own, id }) =>
      own.file.key || own.mode === 'r' ? same(() => `${fs.handles.get(id).read(0, 1e4)}`, model.read(own)) : undefined,
    ),
    write: onHandle(['r+', 'w', 'a'], ({ own, id }, data, at) =>
      same(() => fs.handles.write(id, Buffer.from(data), at), model.write(own, data, at)),
    ),
    truncate: onHandle(['r+', 'w'], ({ own, id }, size) =>
      same(() => fs.handles.truncate(id, size), model.truncate(own, size)),
    ),
    fsync: onHandle(all, ({ own, id }) => same(() => fs.fsync(id), model.commit(own))),
    flush: onHandle(all, ({ own, id }) => same(() => fs.handles.flush(id), model.flush(own))),
    close: onHandle(all, async (handle) => {
      handles.splice(handles.indexOf(handle), 1);
      await same(() => fs.handles.flush(handle.id), model.flush(handle.own));
      await same(() => fs.handles.release(handle.id), model.release(handle.own));
    }),
    unlink: (name) => model.visible(name) !== undefined && same(() => fs.unlink(`/${name}`), model.unlink(name)),
    rename: (from, to) =>
      from !== to &&
      model.visible(from) !== undefined &&
      same(() => fs.rename(`/${from}`, `/${to}`), model.rename(from, to)),
    // Another client.
    async put(name, data) {
      await store.put(name, { value: Buffer.from(data), expected: await version(name) }, call);
      model.store.set(name, { text: data });
    },
    async delete(name) {
      await store.delete(name, await version(name), call);
      model.store.delete(name);
    },
  };

  await fs.mkdir('/d');
  for (const [name, ...args] of sequence) {
    await actions[name](...args);
    const listed = [
      ...(await fs.readdir('/')).map((e) => e.name),
      ...(await fs.readdir('/d')).map((e) => `d/${e.name}`),
    ];
    expect(listed.sort()).toEqual([...KEYS.filter((one) => model.visible(one) !== undefined), 'd'].sort());
    for (const one of KEYS) {
      expect((await store.get(one, call))?.value.toString(), one).toBe(model.store.get(one)?.text);
      if (model.visible(one) === undefined) continue;
      const sizes = [model.visible(one), ...[...(model.files.get(one)?.handles ?? [])].map((handle) => handle.text)];
      expect((await fs.stat(`/${one}`)).size, one).toBe(Math.max(...sizes.map(({ length }) => length)));
    }
  }
  while (handles.length > 0) await actions.close(0);
  expect(fs.handles.budget.used).toBe(0);
}

test.for(['retry', 'fail'])('random operations match the reference, with --on-conflict %s', { timeout: 0 }, (mode) =>
  fc.assert(
    fc.asyncProperty(steps, (sequence) => play(mode, sequence)),
    {
      ...runs(400),
      examples: [
        [
          [
            ['open', 'a', 'w'],
            ['put', 'a', 'x'],
            ['open', 'a', 'r'],
            ['close', 0],
            ['rename', 'a', 'b'],
          ],
        ],
      ],
    },
  ),
);
