import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { KvfsError, UsageError } from '../base/errors.js';

/** Asks at the terminal without showing what is typed. */
export async function askHidden(question: string, signal: AbortSignal): Promise<string> {
  if (!process.stdin.isTTY)
    throw new UsageError(
      'a password or secret ID is required, and there is no terminal to ask for it. Use --credential-file.',
    );
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0, signal });
  process.stderr.write(question);
  try {
    return await new Promise((resolve, reject) => {
      terminal
        .once('line', resolve)
        .once('close', () => reject(new KvfsError('no credential was given. Type it, or use --credential-file.')));
    });
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}
