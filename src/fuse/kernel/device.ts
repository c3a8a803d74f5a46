import { write, writeSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { KvfsError, systemCode } from '../../base/errors.js';
import { LARGEST_REQUEST } from './protocol.js';
import { putMessage, type Reply } from './replies.js';

/** The two ends of a connection's wire. */
export interface Device {
  /** `onRequest` gets a buffer that is used again once it returns. Gives the code of the error that ended the reading. */
  listen(onRequest: (bytes: Buffer) => void): Promise<string | undefined>;
  /** For a message that the kernel takes without waiting. Gives the code of its refusal, if any. */
  send(unique: number, result: number, body: Reply): string | undefined;
  /** For a notice that waits for a lock in the kernel, which a request that kvfs has yet to answer may hold. */
  sendAside(code: number, body: Buffer): Promise<void>;
  close(): Promise<void>;
}

interface PipeHandle {
  open(fd: number): number;
}

/**
 * Node has no public way to wait for a device in its event loop, and a read in the thread pool costs two more wake-ups
 * for each request. libuv's pipe handle takes any descriptor.
 */
export function loadPipe(): () => PipeHandle {
  type Binding = { Pipe: new (type: number) => PipeHandle; constants: { SOCKET: number } };
  try {
    const { Pipe, constants } = (process as unknown as { binding(name: string): Binding }).binding('pipe_wrap');
    return () => new Pipe(constants.SOCKET);
  } catch {
    throw new KvfsError(`Node ${process.version} cannot wait for /dev/fuse in its event loop.`);
  }
}

/** Takes over a descriptor of `/dev/fuse` that is mounted. */
export function openDevice(fd: number, handle: PipeHandle): Device {
  const out = Buffer.allocUnsafeSlow(LARGEST_REQUEST);
  let deliver: (bytes: Buffer) => void = () => {};
  let aside: Promise<unknown> = Promise.resolve();

  /** Once the descriptor is closed its number may be reused, so that waits for a notice which is under way. */
  class DeviceSocket extends Socket {
    override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
      void aside.then(() => super._destroy(error, done));
    }
  }

  if (handle.open(fd) !== 0) throw new KvfsError('cannot wait for requests on the FUSE descriptor.');
  const buffer = Buffer.allocUnsafeSlow(LARGEST_REQUEST);
  const onread = { buffer, callback: (length: number) => (deliver(buffer.subarray(0, length)), true) };
  const socket = new DeviceSocket({ handle, onread, manualStart: true } as SocketConstructorOpts);
  const ended = new Promise<string | undefined>((resolve) => {
    socket.on('error', (error) => resolve(systemCode(error))).on('close', () => resolve(undefined));
  });

  return {
    listen(onRequest) {
      deliver = onRequest;
      socket.resume();
      return ended;
    },
    send(unique, result, body) {
      if (socket.destroyed) return 'ENODEV';
      try {
        writeSync(fd, out, 0, putMessage(out, unique, result, body));
        return undefined;
      } catch (error) {
        return systemCode(error);
      }
    },
    sendAside(code, body) {
      const message = Buffer.alloc(16 + body.length);
      putMessage(message, 0, code, body);
      // One at a time, so that the rest of the thread pool stays free for the calls that it may be waiting for.
      const sent = aside.then(
        () => new Promise<void>((resolve) => (socket.destroyed ? resolve() : write(fd, message, () => resolve()))),
      );
      aside = sent;
      return sent;
    },
    async close() {
      // Requests are answered until the last notice is through, since it may be waiting for one of them.
      for (let last; last !== aside;) await (last = aside);
      socket.destroy();
      await ended;
    },
  };
}
