import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import type { AgentOptions } from 'node:https';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import { describeError, KvfsError, systemCode, UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { decodeSavedText } from '../../base/text.js';

export interface TlsOptions {
  /** A PEM file, or a directory of them. It replaces the system's authorities. */
  caCert?: string;
  clientCert?: string;
  clientKey?: string;
  tlsServerName?: string;
  tlsSkipVerify?: boolean;
}

/** Reads and checks the TLS files once, so that a wrong one is named before any request. */
export function loadTls({ caCert, clientCert, clientKey, tlsServerName, tlsSkipVerify }: TlsOptions): AgentOptions {
  if ((clientCert === undefined) !== (clientKey === undefined)) {
    throw new UsageError('a client certificate needs its key. Give both --client-cert and --client-key.');
  }
  const options: AgentOptions = { rejectUnauthorized: tlsSkipVerify !== true };
  if (caCert !== undefined) options.ca = readCertificates(caCert, '--ca-cert');
  if (clientCert !== undefined && clientKey !== undefined) {
    options.cert = readCertificates(clientCert, '--client-cert');
    options.key = readPem(clientKey, '--client-key');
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

function readCertificates(path: string, flag: string): string {
  const pem = readPem(path, flag);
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
