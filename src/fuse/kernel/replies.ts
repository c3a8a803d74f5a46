import type { Lock } from '../../fs/files/locks.js';
import type { FileType, Stat } from '../../fs/stat.js';
import { LONGEST_NAME } from '../../tree/names.js';
import { LARGEST_WRITE, MAJOR, MINOR } from './protocol.js';

/** The body of a reply, if it has one. */
export type Reply = Buffer | void;

/** An inode as the kernel is told of it, and for how many ms it may remember its name and its attributes. */
export interface Grant {
  readonly id: number;
  readonly stat: Stat;
  readonly nameFor: number;
  readonly attributesFor: number;
}

const ENTRY_SIZE = 128;
const DIRENT_TYPES: Record<FileType, number> = { directory: 4, file: 8, link: 10 };

/** Small buffers come from Node's pool, and hold whatever was there before. */
const blank = (size: number): Buffer => Buffer.allocUnsafe(size).fill(0);

export function put64(out: Buffer, value: number, at: number): void {
  out.writeUInt32LE(value >>> 0, at);
  out.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

function putTime(out: Buffer, ms: number, secondsAt: number, nanosecondsAt: number): void {
  put64(out, Math.floor(ms / 1000), secondsAt);
  out.writeUInt32LE(Math.floor(ms % 1000) * 1e6, nanosecondsAt);
}

function putStat(out: Buffer, stat: Stat, at: number): void {
  put64(out, stat.number, at);
  put64(out, stat.size, at + 8);
  // With fewer blocks than its size needs, `cp` and `tar` take a file for sparse.
  put64(out, Math.ceil(stat.size / 512), at + 16);
  for (let n = 0; n < 3; n++) putTime(out, Math.max(0, stat.mtime), at + 24 + 8 * n, at + 48 + 4 * n);
  out.writeUInt32LE(stat.mode, at + 60);
  // One link tells `find` that a directory's count of subdirectories is not known.
  out.writeUInt32LE(stat.isRemoved ? 0 : 1, at + 64);
  out.writeUInt32LE(stat.uid, at + 68);
  out.writeUInt32LE(stat.gid, at + 72);
  out.writeUInt32LE(LARGEST_WRITE, at + 80);
}

function putEntry(out: Buffer, { id, stat, nameFor, attributesFor }: Grant, at: number): void {
  put64(out, id, at);
  putTime(out, nameFor, at + 16, at + 32);
  putTime(out, attributesFor, at + 24, at + 36);
  putStat(out, stat, at + 40);
}

export function entryReply(grant: Grant): Buffer {
  const out = blank(ENTRY_SIZE);
  putEntry(out, grant, 0);
  return out;
}

export function attributesReply(stat: Stat, validFor: number): Buffer {
  const out = blank(104);
  putTime(out, validFor, 0, 8);
  putStat(out, stat, 16);
  return out;
}

export function openReply(handle: number, flags: number): Buffer {
  const out = blank(16);
  put64(out, handle, 0);
  out.writeUInt32LE(flags, 8);
  return out;
}

/** For a write, and for a question after an attribute's size. */
export function sizeReply(size: number): Buffer {
  const out = blank(8);
  out.writeUInt32LE(size, 0);
  return out;
}

/** Without a lock, it says that nothing is in the way. */
export function lockReply(lock: Lock | undefined): Buffer {
  const out = blank(24);
  put64(out, lock?.start ?? 0, 0);
  out.writeBigUInt64LE(lock && lock.end !== Infinity ? BigInt(lock.end) : 2n ** 63n - 1n, 8);
  out.writeUInt32LE(['shared', 'exclusive', 'none'].indexOf(lock?.type ?? 'none'), 16);
  out.writeUInt32LE(lock?.pid ?? 0, 20);
  return out;
}

/** A store has no capacity to report. Programs refuse to write to a full disk, so it shows as a large, empty one. */
export function statfsReply(longestName: number): Buffer {
  const out = blank(80);
  for (let at = 0; at < 40; at += 8) put64(out, 2 ** 24, at);
  [4096, longestName, 4096].forEach((value, n) => out.writeUInt32LE(value, 40 + 4 * n));
  return out;
}

export function initReply(agreed: { minor: number; readAhead: number; flags: number; flags2: number }): Buffer {
  const out = blank(64);
  [MAJOR, Math.min(MINOR.own, agreed.minor), agreed.readAhead, agreed.flags].forEach((value, n) =>
    out.writeUInt32LE(value, 4 * n),
  );
  // Releases count as background requests. One that the kernel holds back would arrive after the program's next call.
  out.writeUInt16LE(16_384, 16);
  out.writeUInt16LE(16_384, 18);
  out.writeUInt32LE(LARGEST_WRITE, 20);
  out.writeUInt32LE(agreed.flags2, 32);
  return out;
}

/** Fills a reply to READDIR or READDIRPLUS. */
export class DirectoryReply {
  readonly #out: Buffer;
  readonly #entrySize: number;
  #length = 0;

  /** Most directories are small, and clearing all the room that the kernel offers would take longer than filling it. */
  constructor(size: number, names: number, isPlus: boolean) {
    this.#entrySize = isPlus ? ENTRY_SIZE : 0;
    this.#out = blank(Math.min(size, LARGEST_WRITE, Math.max(0, names) * this.#sizeOf(LONGEST_NAME)));
  }

  get bytes(): Buffer {
    return this.#out.subarray(0, this.#length);
  }

  hasRoomFor(name: string): boolean {
    return this.#length + this.#sizeOf(Buffer.byteLength(name)) <= this.#out.length;
  }

  /** `next` is the offset of the entry after it. Without a grant, the kernel looks the name up when it needs to. */
  add(name: string, type: FileType, number: number, next: number, grant: Grant | undefined): void {
    if (grant) putEntry(this.#out, grant, this.#length);
    const at = this.#length + this.#entrySize;
    const length = this.#out.write(name, at + 24);
    put64(this.#out, number, at);
    put64(this.#out, next, at + 8);
    this.#out.writeUInt32LE(length, at + 16);
    this.#out.writeUInt32LE(DIRENT_TYPES[type], at + 20);
    this.#length += this.#sizeOf(length);
  }

  #sizeOf(nameLength: number): number {
    return this.#entrySize + ((24 + nameLength + 7) & ~7);
  }
}

/** Drops an inode's attributes, and with `pages` its cached pages too. */
export function inodeNotice(id: number, pages: boolean): Buffer {
  const out = blank(24);
  put64(out, id, 0);
  out.writeBigInt64LE(pages ? 0n : -1n, 8);
  return out;
}

export function entryNotice(parent: number, name: string, expireOnly: boolean): Buffer {
  const length = Buffer.byteLength(name);
  const out = blank(16 + length + 1);
  put64(out, parent, 0);
  out.writeUInt32LE(length, 8);
  out.writeUInt32LE(expireOnly ? 1 : 0, 12);
  out.write(name, 16);
  return out;
}

/** Puts the header and `body` at the start of `out`, and gives their length. A notice has `unique` 0 and its code as `result`. */
export function putMessage(out: Buffer, unique: number, result: number, body: Reply): number {
  const length = 16 + (body ? body.copy(out, 16) : 0);
  out.writeUInt32LE(length, 0);
  out.writeInt32LE(result, 4);
  put64(out, unique, 8);
  return length;
}
