import type { Secret } from '../../formats/secret.js';
import { digText, digTexts } from './reply.js';

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/**
 * Adds the PEM files that TLS servers take to a certificate's fields. Vault's `ca_chain` is a JSON list, and is missing
 * where a root has signed. With `format=pem_bundle` its `certificate` holds the private key, which no chain may.
 */
export function withChains(data: Secret): Secret {
  const [leaf] = digText(data, 'certificate')?.match(CERTIFICATE) ?? [];
  const issuers = new Set([digText(data, 'issuing_ca'), ...digTexts(data, 'ca_chain')].join().match(CERTIFICATE));
  if (leaf === undefined || issuers.size === 0) return data;
  const chain = [...issuers].map((issuer) => `${issuer}\n`).join('');
  return new Map([['chain.pem', chain], ['fullchain.pem', `${leaf}\n${chain}`], ...data]);
}
