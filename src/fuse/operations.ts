import { constants as fileConstants } from 'node:fs';
import { constants } from 'node:os';
import type { Log } from '../base/log.js';
import { errnoOf, FsError, type Errno } from '../fs/errno.js';
import type { Filesystem } from '../fs/filesystem.js';
import { ATTRIBUTE_PREFIX } from '../fs/inspector.js';
import { isOutage } from '../store/errors.js';
import { LONGEST_NAME } from '../tree/names.js';
import { encodeStat, encodeStatfs, joinHalves, type Answer, type Operations } from './binding.js';
import { Dentries, StaleName } from './dentries.js';
import { stayAwake } from './stay-awake.js';

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK } = fileConstants;
const { errno } = constants;

/** Answers that programs provoke in their ordinary work. They are logged only with `--debug`. */
const ORDINARY = new Set<Errno>(['ENOENT', 'ENOTEMPTY', 'EXDEV']);
const TYPES = {
  file: encodeStat({ mode: S_IFREG }),
  directory: encodeStat({ mode: S_IFDIR }),
  link: encodeStat({ mode: S_IFLNK }),
};
const NO_STAT = encodeStat({});

type Result = readonly [result: number, ...data: unknown[]];
const DONE: Result = [0];

/** Translates the kernel's requests for the filesystem, and its errors for the kernel. */
export function createOperations(fs: Filesystem, log: Log): Operations {
  const dentries = new Dentries();

  /** Answers exactly once, and without a promise where `work` needs none. `keep` is handed back on failure too. */
  function serve(
    operation: string,
    path: string,
    answer: Answer,
    work: () => Result | Promise<Result>,
    keep?: Buffer,
  ): void {
    const startedAt = performance.now();
    const reply = (result: Result): void => {
      if (log.debugging)
        log.debug('operation', { operation, path, result: result[0], ms: Math.round(performance.now() - startedAt) });
      answer(...result);
      // A stream of writes was measured to be slower with it.
      if (operation !== 'write') stayAwake();
    };
    const fail = (error: unknown): void => {
      const name = errnoOf(error);
      if (!ORDINARY.has(name) && !(error instanceof StaleName)) fs.journal.failed(operation, path, error, startedAt);
      reply(
        !keep
          ? [-errno[name]]
          : operation.endsWith('xattr')
            ? [-errno[name], keep.buffer]
            : [-errno[name], 0, keep.buffer],
      );
    };
    try {
      const result = work();
      if (result instanceof Promise) result.then(reply, fail);
      else reply(result);
    } catch (error) {
      fail(error);
    }
  }

  /** For operations that give nothing back. */
  const perform = (operation: string, path: string, answer: Answer, work: () => Promise<void> | void): void =>
    serve(operation, path, answer, () => work()?.then(() => DONE) ?? DONE);
  const unsupported = (what: string): never => {
    throw new FsError('ENOTSUP', `the store has no ${what}`);
  };
  /** The kernel chose the operation from what it remembers of the name. If that is out of date, it must look again. */
  const orLookAgain = <T>(path: string, outdated: Errno, work: Promise<T>): Promise<T> =>
    work.catch((error: unknown) => {
      throw errnoOf(error) === outdated ? dentries.stale(path) : error;
    });

  async function getattr(path: string): Promise<Result> {
    dentries.recall(path);
    try {
      const stat = await fs.stat(path);
      dentries.report(path, stat);
      return stat ? [0, encodeStat(stat)] : [-errno.ENOENT, NO_STAT];
    } catch (error) {
      if (isOutage(error)) dentries.failed(path, error);
      throw error;
    }
  }

  async function readdir(path: string): Promise<Result> {
    const entries = await fs.readdir(path);
    return [
      0,
      ['.', '..', ...entries.map(({ name }) => name)],
      [TYPES.directory, TYPES.directory, ...entries.map(({ type }) => TYPES[type])],
    ];
  }

  /** An empty buffer asks for the size. */
  function fill(buffer: Buffer, text: string | undefined): Result {
    if (text === undefined) return [-errno.ENODATA, buffer.buffer];
    const length = Buffer.byteLength(text);
    if (buffer.length > 0 && length > buffer.length) return [-errno.ERANGE, buffer.buffer];
    if (buffer.length > 0) buffer.write(text);
    return [length, buffer.buffer];
  }

  const succeed = (answer: Answer): void => answer(0);

  return {
    statfs: (answer) => answer(0, encodeStatfs(LONGEST_NAME)),
    getattr: (answer, path: string) => serve('getattr', path, answer, () => getattr(path)),
    fgetattr: (answer, path: string, handle: number) =>
      serve('getattr', path, answer, () => (handle === 0 ? getattr(path) : [0, encodeStat(fs.statHandle(handle))])),
    // A name that the token can neither read nor list shows as a directory. This makes `cat` of it say EACCES.
    opendir: (answer, path: string) => perform('opendir', path, answer, () => fs.opendir(path)),
    readdir: (answer, path: string) => serve('readdir', path, answer, () => readdir(path)),
    readlink: (answer, path: string) => serve('readlink', path, answer, async () => [0, await fs.readlink(path)]),

    open: (answer, path: string, flags: number) =>
      serve('open', path, answer, async () => [0, await orLookAgain(path, 'ENOENT', fs.open(path, flags))]),
    read: (answer, path: string, handle: number, buffer: Buffer, length: number, low: number, high: number) =>
      serve(
        'read',
        path,
        answer,
        () => [fs.handles.get(handle).read(joinHalves(low, high), length).copy(buffer), 0, buffer.buffer],
        buffer,
      ),
    write: (answer, path: string, handle: number, buffer: Buffer, length: number, low: number, high: number) =>
      serve(
        'write',
        path,
        answer,
        () => fs.handles.write(handle, buffer, joinHalves(low, high)).then(() => [length, 0, buffer.buffer]),
        buffer,
      ),
    ftruncate: (answer, path: string, handle: number, low: number, high: number) =>
      perform('truncate', path, answer, () => fs.handles.truncate(handle, joinHalves(low, high))),
    flush: (answer, path: string, handle: number) => perform('close', path, answer, () => fs.handles.flush(handle)),
    fsync: (answer, path: string, _dataOnly: number, handle: number) =>
      perform('fsync', path, answer, () => fs.fsync(handle)),
    release: (answer, path: string, handle: number) =>
      perform('release', path, answer, () => fs.handles.release(handle)),

    mknod: (answer, path: string, mode: number) =>
      perform('create', path, answer, () =>
        (mode & S_IFMT) === S_IFREG
          ? orLookAgain(path, 'EEXIST', fs.create(path))
          : unsupported('devices, pipes or sockets'),
      ),
    truncate: (answer, path: string, low: number, high: number) =>
      perform('truncate', path, answer, () => fs.truncate(path, joinHalves(low, high))),
    mkdir: (answer, path: string) => perform('mkdir', path, answer, () => fs.mkdir(path)),
    unlink: (answer, path: string) =>
      perform('unlink', path, answer, () => fs.unlink(path).finally(() => dentries.forget(path))),
    rmdir: (answer, path: string) =>
      perform('rmdir', path, answer, () => fs.rmdir(path).finally(() => dentries.forget(path))),
    rename: (answer, from: string, to: string) =>
      perform('rename', from, answer, () =>
        fs.rename(from, to).finally(() => [from, to].forEach((path) => dentries.forget(path))),
      ),
    symlink: (answer, target: string, path: string) => perform('symlink', path, answer, () => fs.symlink(target, path)),
    link: (answer, _from: string, path: string) => perform('link', path, answer, () => unsupported('hard links')),
    chmod: succeed,
    chown: succeed,
    utimens: succeed,

    // ENOTSUP for other namespaces makes `ls -l` stop asking for ACLs and security labels.
    getxattr: (answer, path: string, name: string, buffer: Buffer) =>
      name.startsWith(ATTRIBUTE_PREFIX)
        ? serve('getxattr', path, answer, async () => fill(buffer, (await fs.attributes(path)).get(name)), buffer)
        : answer(name.startsWith('user.') ? -errno.ENODATA : -errno.ENOTSUP, buffer.buffer),
    listxattr: (answer, path: string, buffer: Buffer) =>
      serve(
        'listxattr',
        path,
        answer,
        async () => fill(buffer, [...(await fs.attributes(path)).keys(), ''].join('\0')),
        buffer,
      ),
  };
}
