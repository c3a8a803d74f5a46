import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { getSystemErrorMap } from 'node:util';
import { KvfsError } from '../base/errors.js';

const AF_UNIX = 1;
const DATAGRAM_CLOSED_ON_EXEC = 0x80002;
const NO_WAIT = 0x40;
const EAGAIN = 11;
const LONGEST_NAME = 107;
/** A receiver's queue can be full for a moment, as when many services start at once. */
const ATTEMPTS = 100;
const PAUSE = 50;

/** Sends to a Unix datagram socket, which Node cannot. `name` is a path, or `@` and an abstract name. */
export async function sendDatagram(name: string, text: string): Promise<void> {
  const address = addressOf(name);
  const { default: koffi } = await import('koffi').catch(() => {
    throw new KvfsError('cannot load koffi. Install systemd-notify, or kvfs again with its optional dependencies.');
  });
  const libc = koffi.load(null);
  const socket = libc.func('socket', 'int', ['int', 'int', 'int']);
  const sendto = libc.func('sendto', 'intptr_t', ['int', 'void *', 'size_t', 'int', 'void *', 'uint32_t']);
  const failure = (errno: number): KvfsError => new KvfsError(getSystemErrorMap().get(-errno)?.[1] ?? `errno ${errno}`);

  const fd = socket(AF_UNIX, DATAGRAM_CLOSED_ON_EXEC, 0) as number;
  if (fd < 0) throw failure(koffi.errno());
  try {
    const bytes = Buffer.from(text);
    for (let attempt = 1; Number(sendto(fd, bytes, bytes.length, NO_WAIT, address, address.length)) < 0; attempt++) {
      const errno = koffi.errno();
      if (errno !== EAGAIN || attempt === ATTEMPTS) throw failure(errno);
      await sleep(PAUSE);
    }
  } finally {
    closeSync(fd);
  }
}

/** A `sockaddr_un`. Every byte of an abstract name counts, so nothing may follow it. */
function addressOf(name: string): Buffer {
  if (!/^[/@]./s.test(name) || Buffer.byteLength(name) > LONGEST_NAME)
    throw new KvfsError(`it must be an absolute path or @NAME, of at most ${LONGEST_NAME} bytes.`);
  return Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(name.replace(/^@/, '\0'))]);
}
