import { constants } from 'node:os';
import { KvfsError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { isAskedToStop } from '../../fs/callers/processes.js';
import { FsError } from '../../fs/errno.js';
import { Quiet, type Reporter } from '../report.js';
import { stayAwake } from '../stay-awake.js';
import type { Device } from './device.js';
import { FEATURE, FEATURE2, MAJOR, MINOR, type Features } from './protocol.js';
import { initReply, type Reply } from './replies.js';
import {
  decodeArguments,
  decodeHeader,
  operationOf,
  type Arguments,
  type OperationName,
  type Request,
} from './requests.js';

export type Operations = {
  [Name in Exclude<OperationName, 'init' | 'interrupt'>]: (
    request: Request,
    args: Arguments<Name>,
  ) => Reply | Promise<Reply>;
};

export interface Server {
  readonly operations: Operations;
  /** What a request is about, for the log. */
  pathOf(node: number, name: string | undefined): string;
  /** Whether this user may start something here. */
  admits(uid: number): boolean;
  readonly seesCallers: boolean;
}

interface Waiting {
  readonly request: Request;
  readonly startedAt: number;
}

const UNANSWERED = new Set<OperationName | undefined>(['forget', 'forgetMany', 'interrupt']);
/** These go on with what an open has allowed, or come from the kernel itself. */
const ALWAYS_ADMITTED = /^(read|write|close|fsync|release|readdir|forget|setlk|getlk)/;
const CHANGES = /^(write|close|fsync|setattr|unlink|rmdir|rename2?|mknod)$/;
const UNKNOWN = new FsError('ENOSYS', 'kvfs does not serve this request');
/** In ms: how often a caller's signals are looked at, and how long one whose signals cannot be seen waits in any case. */
const SIGNALS = { every: 20, unseen: 500 };

/** One mount's talk with the kernel. It agrees on the protocol, and gives each request exactly one reply. */
export class Connection {
  readonly #device: Device;
  readonly #reporter: Reporter;
  readonly #log: Log;
  readonly #waiting = new Map<number, Waiting>();
  #server: Server | undefined;
  #onInit: (offer: Arguments<'init'>) => Buffer = () => {
    throw UNKNOWN;
  };

  constructor(device: Device, reporter: Reporter, log: Log) {
    this.#device = device;
    this.#reporter = reporter;
    this.#log = log;
  }

  /** Settles once the kernel's first request is answered. `ended` settles when the last has been read. */
  start(createServer: (features: Features) => Server): Promise<{ ended: Promise<void> }> {
    return new Promise((resolve, reject) => {
      const ended = this.#device
        .listen((bytes) => this.#receive(bytes))
        .then((code) => reject(new KvfsError(`the FUSE descriptor is not mounted, or not any more (${code}).`)));
      this.#onInit = (offer) => {
        if (offer.major !== MAJOR || offer.minor < MINOR.oldest) {
          reject(
            new KvfsError(`the kernel speaks FUSE ${offer.major}.${offer.minor}. kvfs needs Linux 4.18 or later.`),
          );
          throw UNKNOWN;
        }
        const { features, reply } = negotiate(offer);
        this.#server ??= createServer(features);
        resolve({ ended });
        return reply;
      };
    });
  }

  /** Whether a request that holds this directory's lock may be waiting for the store. */
  isBusy(node: number): boolean {
    return [...this.#waiting.values()].some(({ request }) => request.node === node);
  }

  #receive(bytes: Buffer): void {
    const request = decodeHeader(bytes, this.#server?.seesCallers ?? false);
    if (!request) return this.#log.warn('ignored a request of the kernel that is too short to answer');
    const operation = operationOf(request);
    const startedAt = performance.now();
    let name: string | undefined;
    const path = (): string => this.#server?.pathOf(request.node, name) ?? '/';
    const title = operation?.replace('rename2', 'rename') ?? `opcode ${request.opcode}`;

    const finish = (result: number, reply: Reply): void => {
      this.#reporter.answered(title, path, result, startedAt);
      this.#waiting.delete(request.unique);
      if (!request.isInterrupted) {
        if (!UNANSWERED.has(operation)) this.#reply(request, result, reply);
      } else if (result === 0 && CHANGES.test(title)) {
        this.#log.warn('finished a change whose caller was interrupted', { operation: title, path: path() });
      }
    };
    const fail = (error: unknown): void => finish(this.#reporter.failed(title, path, error, startedAt), undefined);

    try {
      if (!operation) throw UNKNOWN;
      const args = decodeArguments(operation, bytes);
      name = (args as { name?: string }).name;
      const result = this.#perform(operation, request, args);
      if (!(result instanceof Promise)) return finish(0, result);
      this.#waiting.set(request.unique, { request, startedAt });
      result.then((reply) => finish(0, reply), fail);
    } catch (error) {
      fail(error);
    }
  }

  #perform(operation: OperationName, request: Request, args: object): Reply | Promise<Reply> {
    if (operation === 'init') return this.#onInit(args as Arguments<'init'>);
    if (operation === 'interrupt') return this.#interrupt((args as Arguments<'interrupt'>).unique);
    if (!this.#server) throw new FsError('EIO', 'a request of the kernel came before INIT');
    if (!this.#server.admits(request.uid) && !ALWAYS_ADMITTED.test(operation))
      throw new Quiet('EACCES', 'the mount does not let this user in');
    return this.#server.operations[operation](request, args as never);
  }

  #reply({ unique }: Request, result: number, reply: Reply): void {
    // A reply that the kernel finds malformed would leave its caller waiting.
    if (this.#device.send(unique, result, reply) === 'EINVAL')
      this.#device.send(unique, -constants.errno.EIO, undefined);
    stayAwake();
  }

  /**
   * The kernel reports any signal, and only the first. But programs expect no EINTR from a disk, so only one that asks
   * them to stop ends a call. The work itself goes on if it has begun to change something.
   */
  #interrupt(unique: number): void {
    const waiting = this.#waiting.get(unique);
    if (!waiting) return;
    const { request, startedAt } = waiting;
    if (request.onSignal) return request.onSignal();
    if (!(isAskedToStop(request.thread) ?? performance.now() - startedAt > SIGNALS.unseen))
      return void setTimeout(() => this.#interrupt(unique), SIGNALS.every);
    this.#waiting.delete(unique);
    request.isInterrupted = true;
    this.#reply(request, -constants.errno.EINTR, undefined);
  }
}

/** Takes what the kernel offers of the features that kvfs knows. */
function negotiate(offer: Arguments<'init'>): { features: Features; reply: Buffer } {
  const flags = offer.flags & Object.values(FEATURE).reduce((all, bit) => all | bit);
  const offered2 = flags & FEATURE.extended ? offer.flags2 : 0;
  return {
    features: { ordersInvalidations: offer.minor >= 32, expireOnly: (offered2 & FEATURE2.expireOnly) !== 0 },
    reply: initReply({ ...offer, flags, flags2: offered2 & FEATURE2.sharedMaps }),
  };
}
