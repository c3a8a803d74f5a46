import { quote } from '../../base/quote.js';
import { DeniedError, RejectedError, TooLargeError, UnauthenticatedError } from '../../store/errors.js';
import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';

/** The token is missing, has expired, or is older than the last change to users and roles. A new login helps. */
export class TokenError extends UnauthenticatedError {}
export class AuthDisabledError extends RejectedError {}
/** The revision that was asked for is no longer kept. */
export class CompactedError extends RejectedError {}
export class NoSpaceError extends RejectedError {}

type Kind = new (message: string) => Error;

/** By their text, since the codes differ between releases, and one code stands for several causes. */
const REFUSALS: [RegExp, Kind, string][] = [
  [/user name is empty/, TokenError, 'requires a login. Set ETCDCTL_USER and ETCDCTL_PASSWORD.'],
  [
    /invalid auth token|revision (of auth store|in header) is old/,
    TokenError,
    'does not accept the token. Give a new one, or set ETCDCTL_USER and ETCDCTL_PASSWORD.',
  ],
  [
    /authentication failed/,
    UnauthenticatedError,
    'does not accept the user and password. Check ETCDCTL_USER and ETCDCTL_PASSWORD.',
  ],
  [/authentication is not enabled/, AuthDisabledError, 'has no users.'],
  [
    /etcdserver: permission denied/,
    DeniedError,
    "denies permission. The user's roles must cover all of --prefix: read to show it, and readwrite to change it.",
  ],
  [/required revision (has been compacted|is a future)/, CompactedError, 'no longer has that revision. Try again.'],
  [
    /database space exceeded/,
    NoSpaceError,
    'is full (NOSPACE). Compact and defragment it or raise --quota-backend-bytes, then run "etcdctl alarm disarm".',
  ],
  [
    /request is too large|message larger than max/,
    TooLargeError,
    'takes no request above its --max-request-bytes, 1.5 MiB by default. Store less, or raise that.',
  ],
  [/too many operations in txn/, TooLargeError, 'takes no transaction above its --max-txn-ops. Raise that.'],
  [
    /requested lease not found/,
    RejectedError,
    "has ended the key's lease, and so removed the key. Save it again to create it without a lease.",
  ],
];

/** This member turned the request away before it proposed anything. Another may take it. */
const NOT_HERE = /^etcdserver: (no leader|too many requests|not capable|rpc not supported for learner)$/;

export function explain({ status, body }: Reply): Explanation {
  const text = body.toString();
  const refused = NOT_HERE.test(text);
  const final = (status === 400 && !refused) || REFUSALS.some(([pattern]) => pattern.test(text));
  return { cause: shown(text), refused, final };
}

export function errorFor({ status, headers, body }: Reply, server: string): Error {
  const text = body.toString();
  const code = headers['grpc-status'];
  const cause = code === undefined ? `HTTP ${status}` : `gRPC code ${Number(code)}, ${shown(text)}`;
  const next = 'Check that the address is a client URL of etcd 3.4 or later, and any proxy before it.';
  const Kind = status === 413 ? TooLargeError : RejectedError;
  return refusalIn(text, server) ?? new Kind(`${server} rejects the request (${cause}). ${next}`);
}

export function refusalIn(text: string, server: string): Error | undefined {
  const [, Kind, words] = REFUSALS.find(([pattern]) => pattern.test(text)) ?? [];
  return Kind && new Kind(`${server} ${words}`);
}

/** Anything but etcd's own fixed words may quote the request, and with it a value or a password. */
export function shown(text: string): string {
  return /^(etcdserver|mvcc|raft|auth|context|grpc):? [\w ,:-]{1,120}$/.test(text)
    ? quote(text)
    : "not in etcd's words";
}
