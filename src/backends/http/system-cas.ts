import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { rootCertificates } from 'node:tls';
import { certificatesIn } from './pem.js';
import { byDefault, variablesIn, type Found } from './variables.js';

/* Node trusts only the list that it was built with. The official CLIs trust what Go finds on the system. */

/** Debian builds its bundle from these files, and links to each. Reading them again would slow every start. */
const DEBIAN = { bundle: '/etc/ssl/certs/ca-certificates.crt', sources: '/usr/share/ca-certificates/' };
/** Where the Linux distributions keep their bundle. The first that exists counts. */
const BUNDLES = [
  DEBIAN.bundle,
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/tls/cacert.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const DIRECTORIES = ['/etc/ssl/certs', '/etc/pki/tls/certs'];

/** The files and directories that count when no CA certificate is given. */
export function systemCaPaths(env: NodeJS.ProcessEnv): Found[] {
  const usual = (paths: string[]): Found[] => paths.filter(existsSync).map(byDefault);
  const [file, directories] = ['SSL_CERT_FILE', 'SSL_CERT_DIR'].map((name) => variablesIn(env)(name));
  // This one belongs to the process, also where a program gives a store other variables.
  const extra = variablesIn(process.env)('NODE_EXTRA_CA_CERTS');
  const listed = directories?.value.split(':').flatMap((value) => (value ? { ...directories, value } : []));
  // A daemon leaves its working directory.
  return [
    ...(file ? [file] : usual(BUNDLES).slice(0, 1)),
    ...(listed ?? usual(DIRECTORIES)),
    ...(extra ? [extra] : []),
  ].map((found) => ({ ...found, value: resolve(found.value) }));
}

/** Node's own list stays, for an image that has no other. */
export function readSystemCas(paths: readonly Found[], unreadable: (path: Found, error: unknown) => void): string[] {
  const files = new Set<string>();
  for (const path of paths) {
    try {
      const { value, source } = path;
      const isInBundle = (file: string): boolean =>
        source === 'default' && files.has(DEBIAN.bundle) && file.startsWith(DEBIAN.sources);
      if (!statSync(value).isDirectory()) files.add(value);
      else for (const file of filesIn(value)) if (!isInBundle(file)) files.add(file);
    } catch (error) {
      unreadable(path, error);
    }
  }
  return certificatesIn([...[...files].map(textOrNothing), ...rootCertificates].join('\n'));
}

/** Half of a hashed directory is links to the other half, which need not be read twice. */
function filesIn(directory: string): string[] {
  return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name);
    if (!entry.isSymbolicLink()) return path;
    const target = readlinkSync(path);
    return isAbsolute(target) ? target : target.includes('/') ? path : [];
  });
}

function textOrNothing(path: string): string {
  try {
    return statSync(path).isFile() ? readFileSync(path, 'utf8') : '';
  } catch {
    return '';
  }
}
