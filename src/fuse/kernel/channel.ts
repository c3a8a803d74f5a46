import { closeSync } from 'node:fs';
import { KvfsError } from '../../base/errors.js';

/*
 * The only native code of this driver. Node can hand a socket to a child, but it aborts
 * when it is sent a descriptor that is no socket. Root never loads it.
 */

/** A pair of sockets over which a child sends one descriptor. */
export interface Channel {
  /** The child's end. */
  readonly theirs: number;
  /** Takes the descriptor that was sent. It does not wait. */
  receive(): number;
  close(): void;
}

const AF_UNIX = 1;
const STREAM_CLOSED_ON_EXEC = 0x80001;
const NO_WAIT_CLOSED_ON_EXEC = 0x40000040;
const SCM_RIGHTS = 1;

export async function createChannel(): Promise<Channel> {
  const { default: koffi } = await import('koffi').catch(() => {
    throw new KvfsError(
      `cannot load koffi on ${process.platform}-${process.arch}, which users other than root need. Install kvfs again with its optional dependencies.`,
    );
  });
  // The C library that Node itself has loaded, whichever it is.
  const libc = koffi.load(null);
  const part = koffi.struct({ base: 'void *', length: 'size_t' });
  const message = koffi.struct({
    name: 'void *',
    nameLength: 'uint32_t',
    parts: koffi.pointer(part),
    partCount: 'size_t',
    control: 'void *',
    controlLength: 'size_t',
    flags: 'int',
  });
  const socketpair = libc.func('socketpair', 'int', ['int', 'int', 'int', 'void *']);
  const recvmsg = libc.func('recvmsg', 'intptr_t', ['int', koffi.pointer(message), 'int']);

  const ends = new Int32Array(2);
  if (socketpair(AF_UNIX, STREAM_CLOSED_ON_EXEC, 0, ends) !== 0) throw new KvfsError('cannot make a socket pair.');
  const [ours = -1, theirs = -1] = ends;
  return {
    theirs,
    receive() {
      const control = Buffer.alloc(64);
      const parts = [{ base: Buffer.alloc(1), length: 1 }];
      const header = { name: null, nameLength: 0, parts, partCount: 1, control, controlLength: 64, flags: 0 };
      const received = Number(recvmsg(ours, header, NO_WAIT_CLOSED_ON_EXEC));
      // A control message is its length, a level, a type, and then the descriptor.
      const at = koffi.sizeof('size_t');
      if (received !== 1 || control.readInt32LE(at + 4) !== SCM_RIGHTS)
        throw new KvfsError('fusermount3 sent no descriptor.');
      return control.readInt32LE(at + 8);
    },
    close: () => [ours, theirs].forEach((fd) => closeSync(fd)),
  };
}
