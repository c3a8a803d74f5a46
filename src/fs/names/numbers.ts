import { LRUCache } from 'lru-cache';
import { LIMITS } from '../limits.js';

export const ROOT_NUMBER = 1;

/**
 * Inode numbers. A name's number comes from its key, so it needs no memory and outlasts the kernel's inode. Only a name
 * that was renamed, or replaced while it was open, has another.
 */
export class Numbers {
  readonly #taken = new Set<number>();
  readonly #assigned = new LRUCache<string, number>({
    maxSize: LIMITS.numbers,
    sizeCalculation: () => 1,
    dispose: (number) => this.#taken.delete(number),
  });
  #last = ROOT_NUMBER;

  of(key: string): number {
    const assigned = this.#assigned.get(key);
    if (assigned !== undefined) return assigned;
    const own = hash(key);
    return this.#taken.has(own) ? this.renew(key) : own;
  }

  ofDirectory(dir: string): number {
    return dir === '' ? ROOT_NUMBER : this.of(nameOfDirectory(dir));
  }

  /** The name stands for another file from now on. */
  renew(key: string): number {
    this.#assigned.set(key, ++this.#last);
    return this.#last;
  }

  move(from: string, to: string): void {
    const number = this.of(from);
    // A number from `renew` may hide one that an open file still has, so the name must not fall back to that.
    if (number !== hash(from)) this.renew(from);
    else this.#assigned.delete(from);
    this.#assigned.set(to, number);
    this.#taken.add(number);
  }

  moveDirectory(from: string, to: string): void {
    this.move(nameOfDirectory(from), nameOfDirectory(to));
  }
}

/** A directory differs from the folder marker of the same name. */
export function nameOfDirectory(dir: string): string {
  return `${dir}\0`;
}

/** 53 bits, and never as small as a number that is counted out. */
function hash(key: string): number {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let index = 0; index < key.length; index++) {
    const unit = key.charCodeAt(index);
    low = Math.imul(low ^ unit, 0x01000193);
    high = Math.imul(high ^ (high >>> 15) ^ unit, 0x85ebca6b);
  }
  return ((high >>> 12) + 2 ** 20) * 2 ** 32 + (low >>> 0);
}
