import { quote } from '../../base/quote.js';
import { DeniedError, RejectedError, TooLargeError, UnauthenticatedError } from '../../store/errors.js';
import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';

/** Consul found fault with the request itself. If a key was in its URL, a transaction may still reach that key. */
export class BadRequestError extends RejectedError {}

/** The agent's `allow_write_http_from` leaves this client out. That bars every PUT, even a transaction that only reads. */
export class RestrictedError extends DeniedError {}

/** Errors that Consul gives before it proposes a write to Raft. */
const NOT_PROPOSED = /No cluster leader|No known Consul servers|No path to datacenter|rate limit exceeded/i;
/** Consul 1.21.5 says this with a 500. */
const INVALID_NAME = /^invalid key name/;

export function explain(reply: Reply): Explanation {
  const text = textOf(reply);
  return { cause: excerpt(reply), refused: NOT_PROPOSED.test(text), final: INVALID_NAME.test(text) };
}

/** The error for a reply that is no result. */
export function errorFor(reply: Reply, server: string, hasToken: boolean): Error {
  const { status } = reply;
  const text = textOf(reply);
  if (status === 403) return errorForForbidden(reply, server, hasToken);
  if (status === 401)
    return new UnauthenticatedError(`${server} requires a user name and password (401). Set CONSUL_HTTP_AUTH.`);
  if (status === 413) return new TooLargeError(`the value is larger than ${server} accepts`);
  if (reply.body.includes('HTTP request to an HTTPS server'))
    return new RejectedError(`${server} expects TLS. Use https:// in --address.`);
  if (status === 400 && text.includes('Enterprise feature'))
    return new RejectedError(`${server} rejects the request (${excerpt(reply)}). Remove --namespace and --partition.`);
  if ([400, 414, 431].includes(status) || INVALID_NAME.test(text))
    return new BadRequestError(`${server} rejects the request (${excerpt(reply)})`);
  return notConsul(server);
}

export function notConsul(server: string): Error {
  return new RejectedError(`${server} does not answer as Consul's HTTP API does. Check --address and --backend.`);
}

function errorForForbidden(reply: Reply, server: string, hasToken: boolean): Error {
  const text = textOf(reply);
  // A later Consul names the key in a denial, so the words that come first decide.
  const [reason] = /Permission denied|ACL not found|Access is restricted/i.exec(text) ?? [];
  if (reason === 'ACL not found')
    return new UnauthenticatedError(`${server} does not know the token. Check --token-file or CONSUL_HTTP_TOKEN.`);
  if (reason === 'Access is restricted')
    return new RestrictedError(
      `${server} takes no writes or transactions from this address. Add it to allow_write_http_from, or use another agent.`,
    );
  // A gateway or a blocked endpoint says nothing about one key.
  if (reason === undefined)
    return new RejectedError(
      `${server} forbids the request (403, ${excerpt(reply)}), and not by an ACL. Check the proxy or gateway in front of it.`,
    );
  const advice = hasToken ? "Check the token's policy." : 'Give a token with --token-file or CONSUL_HTTP_TOKEN.';
  return new DeniedError(`${server} denies permission. ${advice}`);
}

/** The first line of one of Consul's plain-text errors. A proxy's error page could echo the request, so it is left out. */
function textOf({ body, headers }: Reply): string {
  if (!(headers['content-type'] ?? 'text/plain').startsWith('text/plain')) return '';
  return body.toString('utf8', 0, 400).split('\n')[0] ?? '';
}

function excerpt(reply: Reply): string {
  return textOf(reply) === '' ? 'no reason given' : quote(textOf(reply).slice(0, 160));
}
