import type { Caller } from '../../fs/call.js';
import { FsError } from '../../fs/errno.js';
import type { Lock } from '../../fs/files/locks.js';

export const HEADER_SIZE = 40;

/** A request's header. It is also the caller that the filesystem sees. */
export interface Request extends Caller {
  readonly opcode: number;
  readonly unique: number;
  readonly node: number;
  readonly uid: number;
  owner?: bigint;
}

const u32 = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at);
/** Exact for all that is counted. An offset past 2^53 is past every limit, however it is rounded. */
const u64 = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

function names(body: Buffer, at: number, count: number): string[] {
  return Array.from({ length: count }, () => {
    const end = body.indexOf(0, at);
    if (end <= at) throw new FsError('EINVAL', 'a name in a request of the kernel is empty or has no end');
    const name = body.toString('utf8', at, end);
    at = end + 1;
    return name;
  });
}

const name = (body: Buffer, at: number): string => names(body, at, 1)[0] as string;

function renaming(body: Buffer, at: number): { name: string; toParent: number; toName: string; flags: number } {
  const [from, toName] = names(body, at, 2) as [string, string];
  return { name: from, toParent: u64(body, 0), toName, flags: at > 8 ? u32(body, 8) : 0 };
}

function locking(body: Buffer): { handle: number; lock: Lock } {
  const type = (['shared', 'exclusive', 'none'] as const)[u32(body, 32)];
  if (!type) throw new FsError('EINVAL', 'a lock in a request of the kernel has no known type');
  const end = u64(body, 24);
  const range = { start: u64(body, 16), end: end > Number.MAX_SAFE_INTEGER ? Infinity : end };
  const kind = u32(body, 40) & 1 ? 'flock' : 'range';
  return { handle: u64(body, 0), lock: { kind, type, owner: body.readBigUInt64LE(8), pid: u32(body, 36), ...range } };
}

const reading = (body: Buffer): { handle: number; offset: number; size: number } => ({
  handle: u64(body, 0),
  offset: u64(body, 8),
  size: u32(body, 16),
});
const handle = (body: Buffer): { handle: number } => ({ handle: u64(body, 0) });
const nothing = (): object => ({});

const layout = <T>(opcode: number, size: number, read: (body: Buffer) => T): Layout<T> => ({ opcode, size, read });
interface Layout<T> {
  opcode: number;
  /** Of the struct after the header. Names and data follow it. */
  size: number;
  read: (body: Buffer) => T;
}

/** The requests that kvfs serves. To any other it says ENOSYS, after which the kernel does without. */
const LAYOUTS = {
  /** The first request of a mount. */
  init: layout(26, 16, (body) => ({
    major: u32(body, 0),
    minor: u32(body, 4),
    readAhead: u32(body, 8),
    flags: u32(body, 12),
    flags2: body.length >= 20 ? u32(body, 16) : 0,
  })),
  /** A signal has arrived for the thread that waits for another request. It gets no reply. */
  interrupt: layout(36, 8, (body) => ({ unique: u64(body, 0) })),
  /** The kernel has dropped inodes, and says how often each was looked up. These get no reply either. */
  forget: layout(2, 8, (body) => ({ count: u64(body, 0) })),
  forgetMany: layout(42, 8, (body) => {
    if (body.length < 8 + 16 * u32(body, 0)) throw cut();
    const one = (_: unknown, n: number): [number, number] => [u64(body, 8 + 16 * n), u64(body, 16 + 16 * n)];
    return { nodes: Array.from({ length: u32(body, 0) }, one) };
  }),
  statfs: layout(17, 0, nothing),

  /** A name in a path is not in the kernel's cache, or its time is up. */
  lookup: layout(1, 0, (body) => ({ name: name(body, 0) })),
  /** `stat` and `fstat` look the same. Only the kernel's own uses, such as `lseek`, name a handle. */
  getattr: layout(3, 16, (body) => ({ handle: u32(body, 0) & 1 ? u64(body, 8) : undefined })),
  /** `truncate`, `chmod`, `chown` and `utimens`. */
  setattr: layout(4, 88, (body) => ({
    handle: u32(body, 0) & 64 ? u64(body, 8) : undefined,
    size: u32(body, 0) & 8 ? u64(body, 16) : undefined,
  })),
  /** `access` and `chdir`, unless the kernel checks modes itself. */
  access: layout(34, 8, (body) => ({ mask: u32(body, 0) })),
  readlink: layout(5, 0, nothing),
  getxattr: layout(22, 8, (body) => ({ room: u32(body, 0), attribute: name(body, 8) })),
  listxattr: layout(23, 8, (body) => ({ room: u32(body, 0) })),

  symlink: layout(6, 0, (body) => {
    const [link, target] = names(body, 0, 2) as [string, string];
    return { name: link, target };
  }),
  mknod: layout(8, 16, (body) => ({ mode: u32(body, 0), name: name(body, 16) })),
  mkdir: layout(9, 8, (body) => ({ name: name(body, 8) })),
  unlink: layout(10, 0, (body) => ({ name: name(body, 0) })),
  rmdir: layout(11, 0, (body) => ({ name: name(body, 0) })),
  rename: layout(12, 8, (body) => renaming(body, 8)),
  /** A rename with flags. */
  rename2: layout(45, 16, (body) => renaming(body, 16)),
  link: layout(13, 8, (body) => ({ name: name(body, 8) })),

  /** Of a name that exists, as far as the kernel knows. O_CREAT and O_EXCL are not passed on. */
  open: layout(14, 8, (body) => ({ flags: u32(body, 0) })),
  /** An open with O_CREAT, after the lookup has found nothing. */
  create: layout(35, 16, (body) => ({ flags: u32(body, 0), mode: u32(body, 4), name: name(body, 16) })),
  read: layout(15, 40, reading),
  write: layout(16, 40, (body) => {
    if (body.length < 40 + u32(body, 16)) throw cut();
    return {
      handle: u64(body, 0),
      offset: u64(body, 8),
      data: body.subarray(40, 40 + u32(body, 16)),
      /** It writes back a page of a shared map. */
      isPage: (u32(body, 20) & 1) !== 0,
      owner: u32(body, 20) & 2 ? body.readBigUInt64LE(24) : undefined,
      flags: u32(body, 32),
    };
  }),
  /** Each close of each copy of a descriptor. */
  close: layout(25, 24, (body) => ({ handle: u64(body, 0), owner: body.readBigUInt64LE(16) })),
  fsync: layout(20, 16, handle),
  /** The last copy is closed and unmapped. The program does not wait for the reply. */
  release: layout(18, 24, handle),
  getlk: layout(31, 48, locking),
  setlk: layout(32, 48, locking),
  /** The same, waiting. */
  setlkw: layout(33, 48, locking),

  opendir: layout(27, 8, nothing),
  readdir: layout(28, 40, reading),
  /** The same, with room for each name's attributes. */
  readdirplus: layout(44, 40, reading),
  releasedir: layout(29, 24, handle),
};

export type OperationName = keyof typeof LAYOUTS;
export type Arguments<Name extends OperationName> = ReturnType<(typeof LAYOUTS)[Name]['read']>;

const NAMES = new Map(Object.entries(LAYOUTS).map(([operation, { opcode }]) => [opcode, operation as OperationName]));

export function operationOf({ opcode }: Request): OperationName | undefined {
  return NAMES.get(opcode);
}

/** Gives `undefined` if there is not even a number to reply to. What is missing after that counts as 0. */
export function decodeHeader(bytes: Buffer, seesCallers: boolean): Request | undefined {
  if (bytes.length < 16) return undefined;
  const header = bytes.length < HEADER_SIZE ? Buffer.concat([bytes], HEADER_SIZE) : bytes;
  return {
    opcode: u32(header, 4),
    unique: u64(header, 8),
    node: u64(header, 16),
    uid: u32(header, 24),
    thread: seesCallers ? u32(header, 32) : 0,
    owner: undefined,
    isInterrupted: false,
    onSignal: undefined,
  };
}

/** Throws EINVAL for a request that is cut short. Data in the result is a view of `bytes`. */
export function decodeArguments<Name extends OperationName>(operation: Name, bytes: Buffer): Arguments<Name> {
  const { size, read } = LAYOUTS[operation];
  if (bytes.length < HEADER_SIZE + size || u32(bytes, 0) !== bytes.length) throw cut();
  return read(bytes.subarray(HEADER_SIZE)) as Arguments<Name>;
}

function cut(): FsError {
  return new FsError('EINVAL', 'a request of the kernel is cut short');
}
