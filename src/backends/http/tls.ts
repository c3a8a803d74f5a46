import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { isIP } from 'node:net';
import { join, resolve } from 'node:path';
import { checkServerIdentity, createSecureContext, type ConnectionOptions } from 'node:tls';
import { describeError, KvfsError, systemCode, UsageError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { decodeSavedText } from '../../base/text.js';
import { READ_ONCE, stampOf } from './stamp.js';

export interface TlsOptions {
  /** A PEM file, or a directory of them. It replaces the system's authorities. */
  caCert?: string;
  clientCert?: string;
  clientKey?: string;
  tlsServerName?: string;
  tlsSkipVerify?: boolean;
}

type ReadPem = (path: string, flag: string) => string;

/**
 * Gives the settings for a new connection: the same object until one of the files changes. The files are checked here
 * first, so that a wrong one is named before any request.
 */
export function tlsSource(given: TlsOptions, log: Log): () => ConnectionOptions {
  // A daemon leaves its working directory.
  const [caCert, clientCert, clientKey] = [given.caCert, given.clientCert, given.clientKey].map(
    (path) => path && resolve(path),
  );
  const options = { ...given, caCert, clientCert, clientKey };
  const stampNow = (): string => [caCert, clientCert, clientKey].map((path) => path && stampOf(path)).join();
  const texts = new Map<string, string>();
  const read: ReadPem = (path, flag) => {
    const text = (stampOf(path) === READ_ONCE ? texts.get(path) : undefined) ?? readPem(path, flag);
    texts.set(path, text);
    return text;
  };

  let stamp = stampNow();
  let current = loadTls(options, read);
  return () => {
    const now = stampNow();
    if (now === stamp) return current;
    stamp = now;
    try {
      current = loadTls(options, read);
      log.info('read the TLS files again');
    } catch (error) {
      // A certificate and its key are replaced one after the other, and do not match in between.
      log.warn('keeping the previous TLS files', { cause: describeError(error) });
    }
    return current;
  };
}

function loadTls(
  { caCert, clientCert, clientKey, tlsServerName, tlsSkipVerify }: TlsOptions,
  read: ReadPem,
): ConnectionOptions {
  if ((clientCert === undefined) !== (clientKey === undefined)) {
    throw new UsageError('a client certificate needs its key. Give both --client-cert and --client-key.');
  }
  const options: ConnectionOptions = { rejectUnauthorized: tlsSkipVerify !== true };
  if (caCert !== undefined) options.ca = readCertificates(caCert, '--ca-cert', read);
  if (clientCert !== undefined && clientKey !== undefined) {
    options.cert = readCertificates(clientCert, '--client-cert', read);
    options.key = read(clientKey, '--client-key');
    try {
      createSecureContext({ cert: options.cert, key: options.key });
    } catch (error) {
      const mismatch = systemCode(error)?.includes('MISMATCH');
      throw unusable(
        clientKey,
        '--client-key',
        mismatch ? 'it is not the key of --client-cert' : 'it is not an unencrypted PEM key',
      );
    }
  }
  if (tlsServerName !== undefined) {
    // TLS has no way to send an IP address as the server's name, but a certificate can still be checked against one.
    if (!isIP(tlsServerName)) options.servername = tlsServerName;
    options.checkServerIdentity = (_host, certificate) => checkServerIdentity(tlsServerName, certificate);
  }
  return options;
}

function readCertificates(path: string, flag: string, read: ReadPem): string {
  const pem = read(path, flag);
  try {
    new X509Certificate(pem);
  } catch {
    throw unusable(path, flag, 'it holds no PEM certificate');
  }
  return pem;
}

function readPem(path: string, flag: string): string {
  try {
    const files = statSync(path).isDirectory()
      ? readdirSync(path)
          .map((name) => join(path, name))
          .filter((file) => statSync(file).isFile())
      : [path];
    return files.map((file) => decodeSavedText(readFileSync(file)) ?? '').join('\n');
  } catch (error) {
    throw unusable(path, flag, describeError(error));
  }
}

function unusable(path: string, flag: string, cause: string): KvfsError {
  return new KvfsError(`cannot use ${quote(path)} (${cause}). Give ${flag} a readable PEM file.`);
}
