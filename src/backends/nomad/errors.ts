import { quote } from '../../base/quote.js';
import {
  InvalidKeyError,
  LockedError,
  RejectedError,
  TooLargeError,
  UnauthenticatedError,
} from '../../store/errors.js';
import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';

/** Errors that Nomad gives before it proposes a write to Raft. Each hop puts `rpc error: ` before them. */
const NOT_PROPOSED =
  /^(rpc error: )*(No cluster leader|Not ready to serve consistent reads|No path to region|no servers|failed to get conn|all servers must be running|variable error: encrypt)/;
/** The keyring lacks the key of this one variable, or the variable is damaged. */
const UNREADABLE = /no such key .* in keyring|message authentication failed/;
// Before 1.7 these two come as a 500, and so does an expired token in 1.4.
const TOO_LARGE = /variables are limited to/;
const RESERVED = /only paths at "nomad\/jobs"/;
const EXPIRED = /^(rpc error: )*ACL token expired$/;
/** The Task API says this before it passes a request on, of an expired token as of a server that is away. */
const NOT_ADMITTED = 'Server error authenticating request';

export function explain(reply: Reply): Explanation {
  const text = textOf(reply);
  if (text === NOT_ADMITTED) return { cause: `${excerpt(reply)}: has the token expired?`, refused: true };
  const refused = NOT_PROPOSED.test(text);
  const advice = text.endsWith('No path to region') ? ': is --region or NOMAD_REGION right?' : '';
  const final = !refused && [UNREADABLE, TOO_LARGE, RESERVED, EXPIRED].some((words) => words.test(text));
  return { cause: excerpt(reply) + advice, refused, final };
}

/**
 * A client agent that is shutting down takes a failed call to its server for an empty result (`rpc` in client/rpc.go).
 * That looks like a missing variable, an empty listing or a deletion, but has the index 0, which no server gives. The
 * renewal of a lock has no index, and is then `null`.
 */
export function isHollow({ status, headers, body }: Reply): boolean {
  if (status === 200 && body.equals(Buffer.from('null'))) return true;
  return (status < 300 || status === 404) && headers['x-nomad-index'] === '0';
}

export function locked(path: string): Error {
  return new LockedError(`the variable ${quote(path)} is locked. Wait until its holder releases it`);
}

/** Nomad says this both of a token that it does not know, and of one whose policy falls short. */
export function isDenial(reply: Reply): boolean {
  if (reply.status === 500) return EXPIRED.test(textOf(reply));
  return reply.status === 403 && /^(Permission denied|ACL token|Forbidden$)/.test(textOf(reply));
}

export function isTooLarge(reply: Reply): boolean {
  return reply.status === 413 || TOO_LARGE.test(textOf(reply));
}

/** The error for a reply that is neither a result nor a denial. */
export function errorFor(reply: Reply, server: string): Error {
  const { status } = reply;
  if (status === 401)
    return new UnauthenticatedError(
      `${server} requires credentials (401). Set NOMAD_TOKEN for the Task API, or NOMAD_HTTP_AUTH for a proxy.`,
    );
  if (status === 403)
    return new RejectedError(
      `${server} forbids the request (403, ${excerpt(reply)}), and not by an ACL. Check the proxy or gateway in front of it.`,
    );
  if (isTooLarge(reply)) return new TooLargeError(`the variable is larger than ${server} accepts (${excerpt(reply)})`);
  if (RESERVED.test(textOf(reply)))
    return new InvalidKeyError(`${server} reserves the path (${excerpt(reply)}). Choose another name.`);
  if (reply.body.includes('HTTP request to an HTTPS server'))
    return new RejectedError(`${server} expects TLS. Use https:// in --address or NOMAD_ADDR.`);
  if (UNREADABLE.test(textOf(reply)))
    return new RejectedError(`${server} cannot decrypt the variable (${excerpt(reply)}). Check its keyring.`);
  return status === 400 ? new RejectedError(`${server} rejects the request (${excerpt(reply)})`) : notNomad(server);
}

export function notNomad(server: string): Error {
  return new RejectedError(
    `${server} does not answer as the variables API of Nomad 1.4.2 or later does. Check --address and --backend.`,
  );
}

/** The first line of one of Nomad's plain-text errors. A proxy's error page could echo the request, so it is left out. */
export function textOf({ body, headers }: Reply): string {
  if (!(headers['content-type'] ?? 'text/plain').startsWith('text/plain')) return '';
  return body.toString('utf8', 0, 400).split('\n')[0] ?? '';
}

function excerpt(reply: Reply): string {
  return textOf(reply) === '' ? 'no reason given' : quote(textOf(reply).slice(0, 160));
}
