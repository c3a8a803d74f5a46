// Several processes do the same random things in a mount and in a real directory, which is the oracle.
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  constants,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  statSync,
} from 'node:fs';
import * as fs from 'node:fs/promises';
import fc from 'fast-check';
import { expect } from 'vitest';
import { startActor } from '../support/actor.js';
import { consulClient } from '../support/consul.js';
import { testOf } from '../support/drivers.js';
import { tempDir } from '../support/fixtures.js';
import { runs } from '../support/property.js';
import { answerLate, mountWatched } from '../support/slow-store.js';

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND } = constants;
const MODES = {
  read: O_RDONLY,
  update: O_RDWR,
  replace: O_WRONLY | O_CREAT | O_TRUNC,
  append: O_WRONLY | O_CREAT | O_APPEND,
  mkstemp: O_RDWR | O_CREAT | O_EXCL,
};
const PLAIN = ['a', 'b'];
const STEPS = 40;
/** Calls in the mount. Most of their time is the store's delay, so several sequences run at once. */
const CALLS = Number(process.env.TEST_CALLS ?? 1500);
const LANES = CALLS > 10_000 ? 20 : 8;

const actor = fc.nat(2);
const name = fc.constantFrom('a', 'a', 'a', 'b', 'a.x7Qk2Z', 'a.x7Qk2Z', 'a.tmp', 'a~');
const handle = fc.nat(5);
const text = fc.stringMatching(/^[xyz]{1,4}$/);
const step = (weight, action, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(action), ...args) });
const steps = fc.array(
  fc.oneof(
    step(8, 'open', actor, name, fc.constantFrom(...Object.keys(MODES))),
    step(5, 'write', handle, text, fc.option(fc.nat(6))),
    step(4, 'close', handle),
    step(2, 'read', handle),
    step(1, 'truncate', handle, fc.nat(6)),
    step(1, 'fsync', handle),
    step(2, 'lock', handle, fc.constantFrom('shared', 'exclusive', 'none')),
    step(1, 'fanOut', handle, text),
    step(1, 'bequeath', handle, text),
    step(1, 'race', handle, text),
    step(1, 'appendAtOnce', name, text),
    step(2, 'cat', actor, name),
    step(1, 'resize', actor, name, fc.nat(6)),
    step(1, 'unlink', actor, name),
    step(2, 'rename', actor, name, name),
  ),
  { maxLength: STEPS, size: 'max' },
);

/**
 * A mount differs from a disk in one way that these steps can show: while a save has not ended, readers get an earlier
 * state. So each file on the disk has a history, and a reader must get a state that the disk had since its last save.
 */
class Run {
  calls = 0;
  handles = [];
  files = new Map();
  lastAt = new Map();

  constructor(actors, roots, store) {
    Object.assign(this, { actors, roots, store });
  }

  /** Makes a call on the disk and then in the mount. `args` takes each side's root. */
  async both(who, call, args) {
    const results = [];
    this.calls++;
    for (const root of this.roots) results.push(await this.actors[who].act(call, ...args(root)));
    return results;
  }

  async same(who, call, args) {
    const [onDisk, inMount] = await this.both(who, call, args);
    expect(inMount, `${call} ${args('')}`).toEqual(onDisk);
    return onDisk === null;
  }

  onHandle(handle, call, ...args) {
    return this.same(handle.who, call, (root) => [root + handle.id, ...args]);
  }

  fileAt(name) {
    const number = statSync(this.roots[0] + name, { throwIfNoEntry: false })?.ino;
    if (number && !this.files.has(number)) {
      // A file that takes a vacated name may be replacing its key, whose value then shows until the save ends.
      const before = this.lastAt.get(name) ?? [];
      this.files.set(number, { fd: openSync(this.roots[0] + name), history: ['', ...before], saved: 0 });
    }
    return this.files.get(number);
  }

  isSaving(file) {
    return this.handles.some((handle) => handle.file === file && handle.isSaving);
  }

  note() {
    for (const name of readdirSync(this.roots[0])) this.fileAt(name);
    for (const file of this.files.values()) {
      const bytes = Buffer.alloc(fstatSync(file.fd).size);
      readSync(file.fd, bytes, 0, bytes.length, 0);
      file.history.push(bytes.toString());
      if (!this.isSaving(file) && fstatSync(file.fd).nlink > 0) file.saved = file.history.length - 1;
    }
    for (const name of readdirSync(this.roots[0])) {
      const { history, saved } = this.fileAt(name);
      this.lastAt.set(name, history.slice(saved));
    }
  }

  expectState({ size, text }, file, since) {
    expect(file.history.slice(since), 'what a reader gets').toContain(text);
    expect(size, 'the size from fstat').toBe(text.length);
  }

  pick(n, fits = () => true) {
    const fitting = this.handles.filter(fits);
    return fitting[n % fitting.length];
  }

  async open(who, name, mode) {
    const id = randomUUID();
    const existed = this.fileAt(name);
    if (!(await this.same(who, 'open', (root) => [root + id, root + name, MODES[mode], 0o600]))) return;
    const file = this.fileAt(name);
    this.handles.push({ id, who, mode, file, since: file.saved, isSaving: !existed || mode === 'replace' });
  }

  async edit(n, call, ...args) {
    const handle = this.pick(n, ({ mode }) => mode !== 'read');
    if (!handle) return;
    await this.onHandle(handle, call, ...args);
    handle.isSaving = handle.mode !== 'append' || call === 'truncate';
  }

  write = (n, text, position) => this.edit(n, 'write', text, position);
  truncate = (n, size) => this.edit(n, 'truncate', size);

  async fanOut(n, text) {
    // An append through the mount leaves the descriptor's own offset elsewhere, and each state in between can be read.
    const handle = this.pick(n, ({ mode }) => mode !== 'read' && mode !== 'append');
    if (!handle) return;
    await this.onHandle(handle, 'fanOut', text, 8);
    handle.isSaving = true;
  }

  async close(n) {
    const handle = this.pick(n);
    if (!handle) return;
    await this.onHandle(handle, 'close');
    this.handles.splice(this.handles.indexOf(handle), 1);
  }

  async bequeath(n, text) {
    const handle = this.pick(n, ({ mode }) => mode !== 'read');
    if (!handle) return;
    await this.onHandle(handle, 'bequeath', text);
    this.note();
    await this.onHandle(handle, 'heirWrites');
    this.handles.splice(this.handles.indexOf(handle), 1);
  }

  async fsync(n) {
    const handle = this.pick(n);
    if (handle && (await this.onHandle(handle, 'fsync'))) handle.isSaving = false;
  }

  /** One handle commits while another process writes to the same file. */
  async race(n, text) {
    const first = this.pick(n, ({ isSaving }) => isSaving);
    const second = this.pick(n, ({ who, file, mode }) => file === first?.file && who !== first.who && mode !== 'read');
    if (!second) return;
    await Promise.all([this.onHandle(first, 'fsync'), this.onHandle(second, 'write', text, 1)]);
    first.isSaving = false;
    second.isSaving = second.mode !== 'append';
  }

  async appendAtOnce(name, text) {
    await Promise.all(this.actors.map((_, who) => this.same(who, 'append', (root) => [root + name, text])));
  }

  async read(n) {
    const handle = this.pick(n, ({ mode }) => ['read', 'update', 'mkstemp'].includes(mode));
    if (!handle) return;
    const [onDisk, inMount] = await this.both(handle.who, 'read', (root) => [root + handle.id]);
    if (handle.mode === 'read') this.expectState(inMount, handle.file, handle.since);
    else expect(inMount, 'what a writer reads').toEqual(onDisk);
  }

  /** On a disk a lock stays with a file that has lost its name, and in a mount with the key. That case has its own test. */
  async lock(n, type) {
    const handle = this.pick(n, ({ file }) => fstatSync(file.fd).nlink > 0);
    if (!handle || !(await this.onHandle(handle, 'flock', type))) return;
    if (type === 'none') handle.isSaving = false;
    else handle.since = handle.file.saved;
  }

  async unlockNameless() {
    for (const handle of this.handles)
      if (!handle.isNameless && (handle.isNameless = fstatSync(handle.file.fd).nlink === 0))
        await this.onHandle(handle, 'flock', 'none');
  }

  async cat(who, name) {
    const [onDisk, inMount] = await this.both(who, 'cat', (root) => [root + name]);
    const file = this.fileAt(name);
    if (this.isSaving(file)) return this.expectState(inMount, file, file.saved);
    expect(inMount, `cat ${name}`).toEqual(onDisk);
    await this.same(who, 'size', (root) => [root + name]);
  }

  resize = (who, name, size) => this.same(who, 'resize', (root) => [root + name, size]);
  unlink = (who, name) => this.same(who, 'unlink', (root) => [root + name]);
  rename = (who, from, to) => this.same(who, 'rename', (root) => [root + from, root + to]);

  /** A save that has ended is in the store. Only after a release, which nobody waits for, must the mount be asked first. */
  async expectStored(afterRelease) {
    if (afterRelease) for (const name of PLAIN) await this.both(0, 'size', (root) => [root + name]);
    for (const name of PLAIN.filter((one) => this.fileAt(one) && !this.isSaving(this.fileAt(one)))) {
      const file = this.fileAt(name);
      const stored = () => this.store.get(name);
      if (file.checked?.name === name && file.checked.text === file.history.at(-1)) continue;
      // A truncation alone is stored at its release.
      if ((await stored()) !== file.history.at(-1) && /^\0*$/.test(file.history.at(-1))) await this.cat(0, name);
      expect(await stored(), `${name} in the store`).toBe(file.history.at(-1));
      file.checked = { name, text: file.history.at(-1) };
    }
  }

  async play(sequence) {
    for (const [action, ...args] of sequence) {
      await this[action](...args);
      await this.unlockNameless();
      this.note();
      await this.expectStored(action === 'bequeath');
    }
    while (this.handles.length > 0) await this.close(0);
    await this.same(0, 'list', (root) => [root]);
    for (const name of readdirSync(this.roots[0])) await this.cat(0, name);
  }

  async end() {
    for (const { who, id } of this.handles) await this.both(who, 'close', (root) => [root + id]);
    for (const { fd } of this.files.values()) closeSync(fd);
  }
}

/** An editor's backup may stay in memory. */
const storable = (entries) => Object.fromEntries(entries.filter(([name]) => !name.endsWith('~')));

testOf('inodes')(
  'several processes get from a mount and its store what they get from a disk',
  { timeout: 0 },
  async () => {
    const { consul, proxy, mount } = await mountWatched({});
    answerLate(proxy, 100);
    const disk = tempDir();
    const [ended, everyActor] = [[], []];
    let count = 0;
    let { seed } = runs(1);
    const firstSeed = seed;

    const lanes = Array.from({ length: LANES }, async () => {
      const actors = [startActor(), startActor(), startActor()];
      everyActor.push(...actors);
      const property = fc.asyncProperty(steps, async (sequence) => {
        const dir = `${randomUUID()}/`;
        const run = new Run(
          actors,
          [`${disk}/${dir}`, mount.path(dir)],
          consulClient(consul.address, consul.prefix + dir),
        );
        mkdirSync(run.roots[0]);
        await fs.mkdir(run.roots[1]);
        await run.play(sequence).finally(() => run.end());
        ended.push({ root: run.roots[0], store: run.store, sequence });
        count += run.calls;
        proxy.requests.length = 0;
      });
      // Shrinking a failure takes many minutes.
      const settings = { numRuns: 1, unbiased: true, endOnFailure: !process.env.TEST_SHRINK };
      while (count < CALLS) {
        await fc.assert(property, { ...settings, seed: seed++ }).catch((error) => {
          count = Infinity;
          throw error;
        });
      }
    });
    const failure = (await Promise.allSettled(lanes)).find(({ status }) => status === 'rejected');
    if (failure) throw failure.reason;

    // Stopping stores what is still held back, but for a rename to a backup name by a program that may yet save.
    await Promise.all(everyActor.map((one) => one.stop()));
    const { code, stderr } = await mount.stop();
    expect([code, stderr.match(/.* error (?!.*errno=EEXIST).*/g)]).toEqual([0, null]);
    for (const { root, store, sequence } of ended) {
      const onDisk = readdirSync(root).map((name) => [name, readFileSync(root + name, 'utf8')]);
      expect(storable(Object.entries(await store.all())), JSON.stringify(sequence)).toEqual(storable(onDisk));
    }
    console.log(`processes: ${count} calls in ${ended.length} sequences, from seed ${firstSeed}`);
  },
);
