import { quote } from '../../base/quote.js';
import { LockedError, RejectedError, TooLargeError, UnauthenticatedError } from '../../store/errors.js';
import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';

/** Errors that Nomad gives before it proposes a write to Raft. Each hop puts `rpc error: ` before them. */
const NOT_PROPOSED =
  /^(rpc error: )*(No cluster leader|Not ready to serve consistent reads|No path to region|no servers|all servers must be running|variable error: encrypt)/;
/** The keyring lacks the key of this one variable, or the variable is damaged. */
const UNREADABLE = /no such key .* in keyring|message authentication failed/;

export function explain(reply: Reply): Explanation {
  const text = textOf(reply);
  const refused = NOT_PROPOSED.test(text);
  const advice = text.endsWith('No path to region') ? ': is --region or NOMAD_REGION right?' : '';
  return { cause: excerpt(reply) + advice, refused, final: !refused && UNREADABLE.test(text) };
}

/**
 * A client agent that is shutting down takes a failed call to its server for an empty result (`rpc` in client/rpc.go).
 * That looks like a missing variable, an empty listing or a deletion, but has the index 0, which no server gives.
 */
export function isHollow({ status, headers }: Reply): boolean {
  return (status < 300 || status === 404) && headers['x-nomad-index'] === '0';
}

export function locked(path: string): Error {
  return new LockedError(`the variable ${quote(path)} is locked. Wait until its holder releases it`);
}

/** Nomad says this both of a token that it does not know, and of one whose policy falls short. */
export function isDenial(reply: Reply): boolean {
  return reply.status === 403 && /^(Permission denied|ACL token|Forbidden$)/.test(textOf(reply));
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
  if (status === 413 || /variables are limited to/.test(textOf(reply)))
    return new TooLargeError(`the variable is larger than ${server} accepts (${excerpt(reply)})`);
  if (reply.body.includes('HTTP request to an HTTPS server'))
    return new RejectedError(`${server} expects TLS. Use https:// in --address or NOMAD_ADDR.`);
  if (UNREADABLE.test(textOf(reply)))
    return new RejectedError(`${server} cannot decrypt the variable (${excerpt(reply)}). Check its keyring.`);
  return status === 400 ? new RejectedError(`${server} rejects the request (${excerpt(reply)})`) : notNomad(server);
}

export function notNomad(server: string): Error {
  return new RejectedError(
    `${server} does not answer as the variables API of Nomad 1.4 or later does. Check --address and --backend.`,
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
