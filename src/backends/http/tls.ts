import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { checkServerIdentity, createSecureContext, type ConnectionOptions, type SecureContextOptions } from 'node:tls';
import { describeError, KvfsError, systemCode, UsageError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { certificatesIn, readPem } from './pem.js';
import { READ_ONCE, stampOf } from './stamp.js';
import { readSystemCas } from './system-cas.js';
import type { Found } from './variables.js';

export interface TlsOptions {
  /** A PEM file, or a directory of them. It replaces the system's CA certificates. */
  caCert?: string;
  clientCert?: string;
  clientKey?: string;
  tlsServerName?: string;
  tlsSkipVerify?: boolean;
}

/** Each PEM setting is a path, unless `holdsPem` says that it is the text. */
export interface TlsSettings {
  ca: Found | undefined;
  /** They count without `ca`. */
  systemCas: () => Found[];
  cert: Found | undefined;
  key: Found | undefined;
  serverName: Found | undefined;
  /** Set if verification is turned off. */
  skipVerify: Found | undefined;
}

/** The options for new connections. They are made at first use, since parsing a system's certificates takes 50 ms. */
export interface Tls {
  forStore(): ConnectionOptions;
  /** The name to expect and the client certificate are meant for the store alone. */
  forProxy(): ConnectionOptions;
}

type Read = (setting: Found) => string;

export function holdsPem({ source, isPem }: Found): boolean {
  return isPem ?? source.endsWith('_BYTES');
}

/**
 * Gives the same object until one of the files changes. The files are checked here first, so that a wrong one is named
 * before any request.
 */
export function tlsSource(given: TlsSettings, log: Log): () => Tls {
  // A daemon leaves its working directory.
  const [ca, cert, key] = [given.ca, given.cert, given.key].map((found) =>
    found && !holdsPem(found) && found.value !== '' ? { ...found, value: resolve(found.value) } : found,
  );
  const systemCas = ca ? [] : given.systemCas();
  const settings = { ...given, ca, cert, key, systemCas: () => systemCas };
  const paths = [ca, cert, key].flatMap((found) => (found && !holdsPem(found) ? found.value : []));
  const stampNow = (): string => paths.map(stampOf).join();
  const texts = new Map<string, string>();
  const read: Read = (setting) => {
    const { value } = setting;
    if (holdsPem(setting)) return value;
    try {
      const text = (stampOf(value) === READ_ONCE ? texts.get(value) : undefined) ?? readPem(value);
      texts.set(value, text);
      return text;
    } catch (error) {
      throw unusable(setting, describeError(error));
    }
  };

  let stamp = stampNow();
  let current = loadTls(settings, read, log);
  return () => {
    const now = stampNow();
    if (now === stamp) return current;
    stamp = now;
    try {
      current = loadTls(settings, read, log);
      log.info('read the TLS files again');
    } catch (error) {
      // A certificate and its key are replaced one after the other, and do not match in between.
      log.warn('keeping the previous TLS files', { cause: describeError(error) });
    }
    return current;
  };
}

function loadTls(settings: TlsSettings, read: Read, log: Log): Tls {
  const { ca, serverName, skipVerify } = settings;
  const identity = loadIdentity(settings, read);
  const given = ca && readCertificates(ca, read);
  const unreadable = ({ value, source }: Found, error: unknown): void =>
    log.warn('cannot read CA certificates', { path: value, from: source, cause: describeError(error) });
  const trusted = lazily(() => given ?? (skipVerify ? [] : readSystemCas(settings.systemCas(), unreadable)));
  const optionsWith = (own: SecureContextOptions): ConnectionOptions => ({
    // Go trusts every certificate that it is given. OpenSSL would go on to look for a root.
    secureContext: createSecureContext({ ...own, ca: trusted(), allowPartialTrustChain: true }),
    rejectUnauthorized: !skipVerify,
  });
  return {
    forStore: lazily(() => ({ ...optionsWith(identity), ...(serverName && expecting(serverName.value)) })),
    forProxy: lazily(() => optionsWith({})),
  };
}

function loadIdentity({ cert, key }: TlsSettings, read: Read): SecureContextOptions {
  const one = cert ?? key;
  if (!one) return {};
  if (!cert || !key) {
    throw new UsageError(
      `a client certificate and its key are both required, and only ${one.source} is set. Give --client-cert and --client-key.`,
    );
  }
  const identity = { cert: readCertificates(cert, read).join(''), key: read(key) };
  try {
    createSecureContext({ ...identity, ca: [] });
  } catch (error) {
    const mismatch = systemCode(error)?.includes('MISMATCH');
    throw unusable(key, mismatch ? `it is not the key of ${cert.source}` : 'it is not an unencrypted PEM key');
  }
  return identity;
}

function expecting(given: string): ConnectionOptions {
  // The `consul` CLI takes HOST:PORT here.
  const name = /^(?:\[(.*)\]|([^:]*))(?::\d+)?$/.exec(given)?.slice(1).join('') ?? given;
  return {
    // TLS has no way to send an IP address as the server's name, but a certificate can still be checked against one.
    ...(!isIP(name) && { servername: name }),
    checkServerIdentity: (_host, certificate) => checkServerIdentity(name, certificate),
  };
}

function readCertificates(setting: Found, read: Read): string[] {
  const certificates = certificatesIn(read(setting));
  if (!certificates.some(isCertificate)) throw unusable(setting, 'it holds no PEM certificate');
  return certificates;
}

function isCertificate(pem: string): boolean {
  try {
    new X509Certificate(pem);
    return true;
  } catch {
    return false;
  }
}

function unusable(setting: Found, cause: string): KvfsError {
  const { value, source } = setting;
  return new KvfsError(
    holdsPem(setting)
      ? `cannot use ${source} (${cause}). Set it to the text of a PEM file.`
      : `cannot use ${quote(value)} (${cause}). Set ${source} to a readable PEM file.`,
  );
}

function lazily<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= make());
}
