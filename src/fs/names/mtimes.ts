import type { Entry } from '../../store/store.js';
import { LIMITS } from '../limits.js';
import { nameOfDirectory } from './numbers.js';

interface Stamp {
  version: string;
  time: number;
}

/** Gives each version of a key one mtime, later than that of the version before. Consul keeps no times. */
export class Mtimes {
  readonly #startedAt = Date.now();
  /** When the newer generation is full the older is dropped, and its keys get a new, later time. */
  #newer = new Map<string, Stamp>();
  #older = new Map<string, Stamp>();
  /** The latest time that a forgotten key had. */
  #forgotten = 0;

  of(key: string, entry: Entry | undefined): number {
    const recent = this.#newer.get(key);
    const known = recent ?? this.#older.get(key);
    if (!entry) return known?.time ?? this.#startedAt;
    if (recent?.version === entry.version) return recent.time;
    const seenAt = entry.modifiedAt ?? Math.max(Date.now(), this.#forgotten + 1);
    const time = known?.version === entry.version ? known.time : Math.max(seenAt, (known?.time ?? 0) + 1);
    this.#remember(key, { version: entry.version, time });
    return time;
  }

  forget(key: string): void {
    this.#forgotten = Math.max(this.#forgotten, this.of(key, undefined));
    this.#newer.delete(key);
    this.#older.delete(key);
  }

  ofDirectory(dir: string): number {
    return this.of(nameOfDirectory(dir), undefined);
  }

  touchDirectory(dir: string): void {
    this.#remember(nameOfDirectory(dir), { version: '', time: Math.max(Date.now(), this.ofDirectory(dir) + 1) });
  }

  #remember(key: string, stamp: Stamp): void {
    if (this.#newer.size >= LIMITS.mtimes / 2) [this.#older, this.#newer] = [this.#newer, new Map<string, Stamp>()];
    this.#newer.set(key, stamp);
  }
}
