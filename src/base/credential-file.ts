import { open } from 'node:fs/promises';
import { describeError, KvfsError } from './errors.js';
import { quote } from './quote.js';
import { decodeSavedText } from './text.js';
import { KiB } from './units.js';

const LARGEST = 64 * KiB;

/** The text of a file that holds one credential, without its line ending. `what` names the file in errors. */
export async function readCredentialFile(path: string, what: string): Promise<string> {
  const problem = (cause: string): KvfsError =>
    new KvfsError(`cannot use the ${what} ${quote(path)} (${cause}). Check the path and what the file holds.`);
  const bytes = await readUpTo(path, LARGEST + 1).catch((error: unknown) => {
    throw problem(describeError(error));
  });
  if (bytes.length > LARGEST) throw problem('it is larger than 64 KiB');
  const text = decodeSavedText(bytes)?.replace(/^[\r\n]+|[\r\n]+$/g, '');
  if (text === undefined) throw problem('it is not UTF-8 or UTF-16 text');
  if (text.trim() === '') throw problem('it is empty');
  return text;
}

/** The size in `stat` means nothing for a pipe or a device, so the limit is applied while reading. */
async function readUpTo(path: string, limit: number): Promise<Buffer> {
  const file = await open(path);
  try {
    const buffer = Buffer.allocUnsafe(limit);
    let length = 0;
    for (;;) {
      const { bytesRead } = await file.read(buffer, length, limit - length);
      length += bytesRead;
      if (bytesRead === 0 || length === limit) return buffer.subarray(0, length);
    }
  } finally {
    await file.close();
  }
}
