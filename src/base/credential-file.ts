import { open } from 'node:fs/promises';
import { describeError, KvfsError } from './errors.js';
import { quote } from './quote.js';
import { decodeSavedText } from './text.js';
import { KiB } from './units.js';

const LARGEST = 64 * KiB;

export class EmptyFileError extends KvfsError {}

/**
 * The text of a file that holds one credential, without blank lines around it. Spaces on its own line stay, since a
 * password may have them. `what` names the file in errors.
 */
export async function readCredentialFile(path: string, what: string): Promise<string> {
  const problem = (cause: string, Kind = KvfsError): KvfsError =>
    new Kind(`cannot use the ${what} ${quote(path)} (${cause}). Check the path and what the file holds.`);
  const bytes = await readUpTo(path, LARGEST + 1).catch((error: unknown) => {
    throw problem(describeError(error));
  });
  if (bytes.length > LARGEST) throw problem('it is larger than 64 KiB');
  const text = decodeSavedText(bytes);
  if (text === undefined) throw problem('it is not UTF-8 or UTF-16 text');
  if (text.trim() === '') throw problem('it is empty', EmptyFileError);
  const lines = text.split(/([\r\n])/);
  const isFilled = (line: string): boolean => line.trim() !== '';
  return lines.slice(lines.findIndex(isFilled), lines.findLastIndex(isFilled) + 1).join('');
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
