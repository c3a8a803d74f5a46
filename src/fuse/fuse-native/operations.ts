import { constants } from 'node:fs';
import type { Log } from '../../base/log.js';
import { NOBODY } from '../../fs/call.js';
import { notFound } from '../../fs/errno.js';
import type { Filesystem } from '../../fs/filesystem.js';
import { LONGEST_NAME } from '../../tree/names.js';
import { readAttributes } from '../attributes.js';
import { Reporter, unsupported } from '../report.js';
import { stayAwake } from '../stay-awake.js';
import { encodeStat, encodeStatfs, joinHalves, type Answer, type Operations } from './binding.js';
import { Names } from './names.js';
import { isHidden } from './open-paths.js';

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK } = constants;

const TYPES = {
  file: encodeStat({ mode: S_IFREG }),
  directory: encodeStat({ mode: S_IFDIR }),
  link: encodeStat({ mode: S_IFLNK }),
};

type Result = readonly [result: number, ...data: unknown[]];

/** Translates libfuse's calls for the filesystem, and its errors for libfuse. It knows no caller. */
export function createOperations(fs: Filesystem, log: Log): Operations {
  const { handles } = fs;
  const names = new Names(fs);
  const reporter = new Reporter(fs.journal, log);

  /** Answers exactly once. `kept` is handed back on failure too. */
  function serve(
    operation: string,
    path: string,
    answer: Answer,
    work: () => Promise<Result>,
    kept: unknown[] = [],
  ): void {
    const startedAt = performance.now();
    const reply = (result: Result): void => {
      reporter.answered(operation, () => path, result[0], startedAt);
      answer(...result);
      // A stream of writes was measured to be slower with it.
      if (operation !== 'write') stayAwake();
    };
    work().then(reply, (error: unknown) => reply([reporter.failed(operation, () => path, error, startedAt), ...kept]));
  }

  /** For operations that give nothing back. */
  const perform = (operation: string, path: string, answer: Answer, work: () => Promise<unknown> | void): void =>
    serve(operation, path, answer, async () => (await work(), [0]));

  async function getattr(path: string, id = 0): Promise<Result> {
    const stat = id === 0 ? await names.stat(path) : handles.stat(handles.get(id));
    if (!stat) throw notFound();
    return [0, encodeStat(stat)];
  }

  async function readdir(path: string): Promise<Result> {
    const entries = await fs.readdir(path, NOBODY);
    return [
      0,
      ['.', '..', ...entries.map(({ name }) => name)],
      [TYPES.directory, TYPES.directory, ...entries.map(({ type }) => TYPES[type])],
    ];
  }

  async function read(id: number, buffer: Buffer, length: number, position: number): Promise<Result> {
    const handle = handles.get(id);
    const reading = handles.read(handle, position, length);
    const copied = (reading instanceof Promise ? await reading : reading).copy(buffer);
    if (copied === 0) names.paths.reachedEnd(handle);
    return [copied, 0, buffer.buffer];
  }

  async function write(id: number, buffer: Buffer, length: number, position: number): Promise<Result> {
    const handle = handles.get(id);
    await handles.write(handle, buffer, handle.appends ? undefined : position, NOBODY);
    return [length, 0, buffer.buffer];
  }

  function attributes(operation: string, answer: Answer, path: string, name: string | undefined, buffer: Buffer): void {
    const work = async (): Promise<Result> => {
      // An open file that has lost its name has no attributes, and neither has the root.
      const bytes = await readAttributes(fs, isHidden(path) ? '/' : path, name, buffer.length, NOBODY);
      bytes.copy(buffer);
      return [bytes.length, buffer.buffer];
    };
    serve(operation, path, answer, work, [buffer.buffer]);
  }

  const succeed = (answer: Answer): void => answer(0);

  return {
    statfs: (answer) => answer(0, encodeStatfs(LONGEST_NAME)),
    getattr: (answer, path: string) => serve('getattr', path, answer, () => getattr(path)),
    fgetattr: (answer, path: string, id: number) => serve('getattr', path, answer, () => getattr(path, id)),
    // A name that the token can neither read nor list shows as a directory. This makes `cat` of it say EACCES.
    opendir: (answer, path: string) => perform('opendir', path, answer, () => fs.opendir(path, NOBODY)),
    readdir: (answer, path: string) => serve('readdir', path, answer, () => readdir(path)),
    readlink: (answer, path: string) =>
      serve('readlink', path, answer, async () => [0, await fs.readlink(path, NOBODY)]),

    open: (answer, path: string, flags: number) =>
      serve('open', path, answer, async () => [0, (await names.open(path, flags)).id]),
    read: (answer, path: string, id: number, buffer: Buffer, length: number, low: number, high: number) =>
      serve('read', path, answer, () => read(id, buffer, length, joinHalves(low, high)), [0, buffer.buffer]),
    write: (answer, path: string, id: number, buffer: Buffer, length: number, low: number, high: number) =>
      serve('write', path, answer, () => write(id, buffer, length, joinHalves(low, high)), [0, buffer.buffer]),
    ftruncate: (answer, path: string, id: number, low: number, high: number) =>
      perform('truncate', path, answer, () => handles.truncate(handles.get(id), joinHalves(low, high), NOBODY)),
    flush: (answer, path: string, id: number) =>
      perform('close', path, answer, () => {
        names.paths.closed(handles.get(id));
        return handles.close(handles.get(id), NOBODY);
      }),
    fsync: (answer, path: string, _dataOnly: number, id: number) =>
      perform('fsync', path, answer, () => handles.fsync(handles.get(id), NOBODY)),
    release: (answer, path: string, id: number) =>
      perform('release', path, answer, () => {
        names.paths.delete(handles.get(id));
        void handles.release(handles.get(id));
      }),

    mknod: (answer, path: string, mode: number) =>
      perform('create', path, answer, () =>
        (mode & S_IFMT) === S_IFREG ? names.create(path, mode) : unsupported('devices, pipes or sockets'),
      ),
    truncate: (answer, path: string, low: number, high: number) =>
      perform('truncate', path, answer, () => fs.truncate(path, joinHalves(low, high), NOBODY)),
    mkdir: (answer, path: string) => perform('mkdir', path, answer, () => fs.mkdir(path, NOBODY)),
    unlink: (answer, path: string) => perform('unlink', path, answer, () => names.unlink(path)),
    rmdir: (answer, path: string) => perform('rmdir', path, answer, () => names.rmdir(path)),
    rename: (answer, from: string, to: string) => perform('rename', from, answer, () => names.rename(from, to)),
    symlink: (answer, target: string, path: string) =>
      perform('symlink', path, answer, () => fs.symlink(target, path, NOBODY)),
    link: (answer, _from: string, path: string) => perform('link', path, answer, () => unsupported('hard links')),
    chmod: succeed,
    chown: succeed,
    utimens: succeed,

    getxattr: (answer, path: string, name: string, buffer: Buffer) =>
      attributes('getxattr', answer, path, name, buffer),
    listxattr: (answer, path: string, buffer: Buffer) => attributes('listxattr', answer, path, undefined, buffer),
  };
}
