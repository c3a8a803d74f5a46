import { mkdtempSync, readFileSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeError, KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { TooLargeError } from '../store/errors.js';

const MEMORY_FILESYSTEMS = [0x01021994, 0x858458f6]; // tmpfs, ramfs

/** A private directory for the file under edit, and for whatever the editor puts beside it. */
export class Workspace {
  readonly file: string;
  readonly #directory: string;

  constructor(name: string, env: NodeJS.ProcessEnv, log: Log) {
    const inMemory = [env.XDG_RUNTIME_DIR, '/dev/shm', tmpdir()].filter((dir) => dir !== undefined).filter(isInMemory);
    this.#directory = makePrivateDirectory([...inMemory, tmpdir()]);
    if (!isInMemory(this.#directory))
      log.warn('there is no tmpfs, so the file being edited is on disk. Set XDG_RUNTIME_DIR to one', {
        path: this.#directory,
      });
    this.file = join(
      this.#directory,
      name
        .replace(/[^\w.@+-]/g, '_')
        .replace(/^\.*$/, 'value')
        .slice(-100),
    );
  }

  write(value: Buffer, suffix = ''): string {
    rmSync(this.file + suffix, { force: true });
    writeFileSync(this.file + suffix, value, { mode: 0o600 });
    return this.file + suffix;
  }

  read(limit: number): Buffer {
    if (statSync(this.file).size > limit) throw new TooLargeError('the file is far larger than --max-value-size');
    return readFileSync(this.file);
  }

  remove(): void {
    rmSync(this.#directory, { recursive: true, force: true, maxRetries: 3 });
  }
}

function isInMemory(dir: string): boolean {
  try {
    return MEMORY_FILESYSTEMS.includes(statfsSync(dir).type);
  } catch {
    return false;
  }
}

function makePrivateDirectory(parents: string[]): string {
  let failure: unknown;
  for (const parent of parents) {
    try {
      return mkdtempSync(join(parent, 'kvfs-edit-'));
    } catch (error) {
      failure = error;
    }
  }
  throw new KvfsError(
    `cannot make a directory for the edit (${describeError(failure)}). Set XDG_RUNTIME_DIR to a writable one.`,
  );
}
