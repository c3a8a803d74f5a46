import type { Log } from '../../base/log.js';
import { CONTROL_NAME } from '../../tree/names.js';
import { LIMITS } from '../limits.js';

interface Copy {
  readonly key: string;
  readonly value: Buffer;
  readonly time: number;
}

/** The bytes of failed saves. The oldest make room for new ones. */
export class Unsaved {
  readonly #log: Log;
  readonly #copies = new Map<string, Copy>();
  #bytes = 0;
  #count = 0;

  constructor(log: Log) {
    this.#log = log;
  }

  get copies(): ReadonlyMap<string, Copy> {
    return this.#copies;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Gives the copy's name. Pass that again to replace the copy with a later state of the same save. */
  keep(key: string, value: Buffer, replaces?: string): string | undefined {
    if (value.length === 0) return replaces;
    if (replaces !== undefined) this.drop(replaces);
    const name = replaces ?? `${String(++this.#count).padStart(4, '0')}-${encodeURIComponent(key).slice(-200)}`;
    for (const oldest of this.#copies.keys()) {
      if (this.#copies.size < LIMITS.unsavedFiles && this.#bytes + value.length <= LIMITS.unsavedBytes) break;
      this.drop(oldest);
      this.#log.warn('dropped the oldest unsaved copy to make room', { copy: oldest });
    }
    this.#copies.set(name, { key, value: Buffer.from(value), time: Date.now() });
    this.#bytes += value.length;
    if (replaces === undefined)
      this.#log.warn('kept the bytes of a failed save', { key, copy: `${CONTROL_NAME}/unsaved/${name}` });
    return name;
  }

  drop(name: string): void {
    this.#bytes -= this.#copies.get(name)?.value.length ?? 0;
    this.#copies.delete(name);
  }
}
