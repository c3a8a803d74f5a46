import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  unlinkSync,
} from 'node:fs';
import { createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, KvfsError, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import type { Folder } from '../tree/folder.js';
import { readEarlier } from './earlier.js';
import { LIST_SUFFIX, removeGeneration, writeGeneration, type Generation, type Permissions } from './generation.js';

/** The kubelet's name for it, which reloaders such as Viper's watch for. */
const CURRENT = '..data';
const GENERATION = /^\.\.kvfs-[0-9a-f]{12}$/;
/** A reader may have followed the link just before a switch, so the old set stays for this long, in ms. */
const GRACE = 1000;

/**
 * A directory whose files all change at once. Each name in it is a symlink through `..data` into the current generation,
 * and one rename of `..data` switches them all.
 */
export class SyncDirectory {
  readonly path: string;
  readonly #permissions: Permissions;
  readonly #log: Log;
  #lock: Server | undefined;
  #current: Generation | undefined;
  #cleaning: Promise<void> = Promise.resolve();

  constructor(path: string, permissions: Permissions, log: Log) {
    this.path = path;
    this.#permissions = permissions;
    this.#log = log;
  }

  async open(): Promise<void> {
    await this.#explained(async () => {
      mkdirSync(this.path, { recursive: true });
      // A socket in the abstract namespace is a lock that no crash can leave behind.
      const { dev, ino } = statSync(this.path);
      this.#lock = createServer((socket) => socket.destroy())
        .listen(`\0kvfs-sync-${dev}-${ino}`)
        .unref();
      await once(this.#lock, 'listening');

      const live = this.#target(CURRENT);
      if (live !== undefined && !GENERATION.test(live))
        throw new KvfsError(`its ${CURRENT} belongs to another program`);
      for (const name of readdirSync(this.path)) {
        const generation = name.slice(0, -LIST_SUFFIX.length);
        if (name.endsWith(LIST_SUFFIX) && GENERATION.test(generation) && generation !== live)
          this.#retire(generation, 0);
      }
    });
  }

  /** Whether it holds a set of files, from this run or an earlier one. */
  get isFilled(): boolean {
    return this.#target(CURRENT) !== undefined;
  }

  /** The set that is there at start. One that cannot be read is no reason not to write a new one. */
  earlier(): Folder | undefined {
    const live = this.#target(CURRENT);
    try {
      return live === undefined ? undefined : readEarlier(join(this.path, live));
    } catch (error) {
      this.#log.warn('cannot read the earlier files', { path: this.path, cause: describeError(error) });
      return undefined;
    }
  }

  async publish(root: Folder): Promise<void> {
    const name = `..kvfs-${randomBytes(6).toString('hex')}`;
    const names = new Set([...root.files.keys(), ...root.folders.keys()]);
    await this.#explained(async () => {
      const present = new Map(
        readdirSync(this.path).map((other) => [other, this.#target(other) === `${CURRENT}/${other}`]),
      );
      const taken = [...names].find((wanted) => present.get(wanted) === false);
      if (taken !== undefined) throw new KvfsError(`${quote(taken)} is in the way, and kvfs did not make it`);

      const replaced = this.#target(CURRENT);
      const link = join(this.path, '..kvfs-next');
      try {
        const generation = await writeGeneration(
          join(this.path, name),
          root,
          this.#current,
          this.#permissions,
          this.#log,
        );
        rmSync(link, { force: true });
        symlinkSync(name, link);
        renameSync(link, join(this.path, CURRENT));
        this.#current = generation;
      } catch (error) {
        this.#retire(name, 0);
        throw error;
      }
      if (replaced !== undefined && GENERATION.test(replaced)) this.#retire(replaced, GRACE);
      for (const wanted of names)
        if (!present.has(wanted)) symlinkSync(`${CURRENT}/${wanted}`, join(this.path, wanted));
      for (const [other, isOurs] of present) if (isOurs && !names.has(other)) unlinkSync(join(this.path, other));
    });
  }

  /** The files stay. */
  async close(): Promise<void> {
    await this.#cleaning;
    this.#lock?.close();
  }

  /** Where a symlink points: `''` for anything else, and `undefined` if nothing is there. */
  #target(name: string): string | undefined {
    const stats = lstatSync(join(this.path, name), { throwIfNoEntry: false });
    return stats && (stats.isSymbolicLink() ? readlinkSync(join(this.path, name)) : '');
  }

  #retire(generation: string, delay: number): void {
    const path = join(this.path, generation);
    this.#cleaning = Promise.all([this.#cleaning, sleep(delay)])
      .then(async () => {
        if (!(await removeGeneration(path))) this.#log.warn('left files that kvfs did not make', { path });
      })
      .catch((error: unknown) => {
        if (systemCode(error) !== 'ENOENT')
          this.#log.warn('cannot remove old files', { path, cause: describeError(error) });
      });
  }

  async #explained(work: () => Promise<void>): Promise<void> {
    await work().catch((error: unknown) => {
      const cause = systemCode(error) === 'EADDRINUSE' ? 'another kvfs sync is using it' : describeError(error);
      throw new KvfsError(`cannot sync to ${quote(this.path)}: ${cause}. Fix that, or choose another directory.`);
    });
  }
}
