import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeSavedText } from '../../base/text.js';

const CERTIFICATE = /-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----([^-]+)-----END \1-----/g;

/** The text of a file, or of every file at any depth of a directory. */
export function readPem(path: string, seen = new Set<string>()): string {
  if (!statSync(path).isDirectory()) return decodeSavedText(readFileSync(path)) ?? '';
  const real = realpathSync(path);
  if (seen.has(real)) return '';
  seen.add(real);
  return readdirSync(path)
    .map((name) => join(path, name))
    .filter((entry) => {
      // A link whose certificate has been removed stays behind until the directory is hashed again.
      const stats = statSync(entry, { throwIfNoEntry: false });
      return stats?.isFile() || stats?.isDirectory();
    })
    .map((entry) => readPem(entry, seen))
    .join('\n');
}

/** Each certificate once, and by itself: OpenSSL stops reading a bundle at a damaged one, where Go skips it. */
export function certificatesIn(text: string): string[] {
  const blocks = new Map<string, string>();
  // Lists wrap their lines at different widths.
  for (const [block, , body = ''] of text.matchAll(CERTIFICATE)) blocks.set(body.replaceAll('\n', ''), `${block}\n`);
  return [...blocks.values()];
}
