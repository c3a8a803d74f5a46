import { describeError, systemCode } from '../../base/errors.js';

export interface Diagnosis {
  cause: string;
  /** Set where waiting will not help, because something has to be set differently. */
  remedy?: string;
}

/** A failure to connect whose cause is known where it happens. */
export class DiagnosedError extends Error {
  constructor(readonly diagnosis: Diagnosis) {
    super(diagnosis.cause);
  }
}

export const PROXY_LOGIN: Diagnosis = {
  cause: 'the proxy wants a password, or rejects the one given',
  remedy: 'Put USER:PASSWORD@ in the URL of the proxy.',
};

const TLS_FAULTS: [RegExp, Diagnosis][] = [
  [
    /ALTNAME_INVALID/,
    {
      cause: 'hostname mismatch: its certificate is for another name',
      remedy: 'Set --tls-server-name to a name in it.',
    },
  ],
  [
    /CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/,
    { cause: 'its certificate has expired, or is not valid yet', remedy: 'Renew it, or check the clock.' },
  ],
  [
    /ALERT_(BAD_CERTIFICATE|CERTIFICATE_|UNKNOWN_CA|HANDSHAKE_FAILURE)/,
    {
      cause: 'it wants a client certificate that it trusts',
      remedy: 'Set --client-cert and --client-key for mutual TLS.',
    },
  ],
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)|CERT_UNTRUSTED|CERT_SIGNATURE|INVALID_CA/,
    {
      cause: 'its certificate is not signed by a trusted CA',
      remedy: 'Set --ca-cert to the CA certificate that signed it.',
    },
  ],
  [
    /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/,
    { cause: 'it does not speak TLS', remedy: 'Use http://, or the port for TLS.' },
  ],
  [/^HPE_INVALID_CONSTANT/, { cause: 'it does not speak HTTP', remedy: 'Check the port and scheme in --address.' }],
];

/** Puts a socket or TLS error in the user's terms. */
export function diagnose(error: unknown): Diagnosis {
  if (error instanceof DiagnosedError) return error.diagnosis;
  // With several IP addresses for a name, Node reports all their failures together.
  if (error instanceof AggregateError && error.errors.length > 0) return diagnose(error.errors[0]);
  const code = systemCode(error) ?? '';
  // An alert that arrives during a write is only named in the message.
  const fault = code === 'EPROTO' && error instanceof Error ? error.message.toUpperCase().replaceAll(' ', '_') : code;
  const known = TLS_FAULTS.find(([pattern]) => pattern.test(fault));
  if (known) return known[1];
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return { cause: 'no such host' };
  return { cause: code === 'ECONNRESET' ? 'connection reset' : describeError(error) };
}
