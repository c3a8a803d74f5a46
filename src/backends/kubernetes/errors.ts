import { quote } from '../../base/quote.js';
import {
  DeniedError,
  InvalidValueError,
  ReadOnlyError,
  RejectedError,
  TooLargeError,
  UnauthenticatedError,
} from '../../store/errors.js';
import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';
import { titleOf, type Scope } from './paths.js';
import { statusOf, type Status } from './status.js';

const NOT_AUTHORIZED =
  /^\w+ ("[^"]*" )?is forbidden: User "(?<user>[^"]*)" cannot (?<verb>\w+) resource "(?<resource>\w+)"/;
const ADMISSION =
  /^admission webhook "([\w.-]+)" denied|^\w+ "[^"]*" is forbidden: ValidatingAdmissionPolicy '([\w.-]+)'/;
const WEBHOOK_DOWN = /^Internal error occurred: failed calling webhook "([\w.-]+)"/;
const TOO_LARGE = /^(etcdserver: request is too large|rpc error: code = ResourceExhausted)/;
const UNREADABLE =
  /^(Internal error occurred: |StorageError: )(unable to transform|no matching (prefix|key)|identity transformer|invalid padding|corrupt object)/;

const PROBLEMS: Record<string, string> = {
  FieldValueRequired: 'is required',
  FieldValueTooLong: 'is too long',
  FieldValueForbidden: 'may not be changed',
  FieldValueDuplicate: 'is there twice',
};

export function explain(reply: Reply): Explanation {
  const { message = '', reason = '' } = statusOf(reply) ?? {};
  const final = [ADMISSION, WEBHOOK_DOWN, TOO_LARGE, UNREADABLE].some((pattern) => pattern.test(message));
  const cause = /^etcdserver: [a-z ,:]+$/.test(message) ? message : /^\w+$/.test(reason) ? reason : 'no reason given';
  return { cause, refused: final, final };
}

/** The error for a reply that is no result, to a request about `scope`. */
export function errorFor(reply: Reply, server: string, scope: Scope): Error {
  const status = statusOf(reply);
  const { message = '' } = status ?? {};
  const what = titleOf(scope);
  if (reply.status === 413 || TOO_LARGE.test(message))
    return new TooLargeError(`${what} would be larger than ${server} accepts, with its metadata. Split it`);
  if (reply.body.includes('HTTP request to an HTTPS server'))
    return new RejectedError(`${server} expects TLS. Use https:// in the address.`);
  if (!status) return notKubernetes(server, reply.status);

  const denial = NOT_AUTHORIZED.exec(message)?.groups;
  if (denial) return denialOf(denial, server, what);
  const check = ADMISSION.exec(message)?.slice(1).join('');
  if (check)
    return new InvalidValueError(
      `the admission check ${quote(check)} refuses this change to ${what}. Its reason may quote a value: try the change with kubectl to see it`,
    );
  if (reply.status === 422) return invalid(status, what);
  if (reply.status === 404 && status.details?.kind === 'namespaces') return noNamespace(server, scope.namespace ?? '');
  if (/ is forbidden: (exceeded quota|status unknown for quota)/.test(message))
    return new RejectedError(`a ResourceQuota leaves no room for ${what}. Remove an object, or raise the quota.`);
  if (/ is forbidden: unable to create new content in namespace/.test(message))
    return new RejectedError(`cannot create ${what}, since that namespace is being deleted`);
  const webhook = WEBHOOK_DOWN.exec(message)?.[1];
  if (webhook)
    return new RejectedError(`${server} cannot reach its admission webhook ${quote(webhook)}, and so refuses changes`);
  if (UNREADABLE.test(message))
    return new RejectedError(`${server} cannot decrypt ${what}. Check its encryption configuration.`);
  const Refusal = reply.status === 403 ? DeniedError : RejectedError;
  return new Refusal(
    `${server} refuses the request for ${what} (${reply.status}, ${explain(reply).cause}). Try it with kubectl to see why.`,
  );
}

function denialOf({ user = '', verb, resource }: Record<string, string>, server: string, what: string): Error {
  if (user === 'system:anonymous')
    return new UnauthenticatedError(`${server} requires credentials. Give a kubeconfig, or --token-file.`);
  return verb === 'impersonate'
    ? new UnauthenticatedError(`${quote(user)} may not impersonate the ${resource} that the kubeconfig names with "as"`)
    : new DeniedError(`${quote(user)} may not ${verb} ${what}. Check its roles.`);
}

function invalid({ details }: Status, what: string): Error {
  const causes = details?.causes ?? [];
  if (causes.some(({ message }) => message?.includes('when `immutable` is set')))
    return new ReadOnlyError(`${what} is immutable`);
  const problems = causes.flatMap(({ field = '', reason = '' }) =>
    /^[\w.[\]/-]+$/.test(field) ? `${field} ${PROBLEMS[reason] ?? 'is not valid'}` : [],
  );
  const Refusal = causes.some(({ reason }) => reason === 'FieldValueTooLong') ? TooLargeError : InvalidValueError;
  return new Refusal(`Kubernetes refuses this change to ${what}: ${problems.join(', ') || 'it is not valid'}`);
}

export function noNamespace(server: string, namespace: string, meant?: string): Error {
  const next = meant ? `Did you mean ${quote(meant)}?` : 'Check the name, or create it with kubectl: kvfs never does.';
  return new RejectedError(`${server} has no namespace ${quote(namespace)}. ${next}`);
}

export function notKubernetes(server: string, status = 200): Error {
  return new RejectedError(
    `${server} does not answer as an API server does (status ${status}). Check the address, and any proxy in front of it.`,
  );
}
