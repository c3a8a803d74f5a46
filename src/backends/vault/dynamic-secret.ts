import { describeError, UsageError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import type { Json } from '../../formats/secret.js';
import { beforeDeadline, callWithin, withGrace } from '../../store/call.js';
import { RejectedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { dig, digNumber, digText, object, reasonOf, type VaultRequest } from './client.js';
import { Alarm, BACKGROUND_TIMEOUT, Lease } from './lease.js';
import type { Stored } from './secrets.js';
import type { Session, Token } from './session.js';

interface Issue {
  readonly stored: Stored;
  readonly lease: Lease;
  /** A certificate has none, and outlives the token that asked for it. */
  readonly leaseId: string | undefined;
  readonly token: Token;
}

/** Reads `NAME=PATH[?PARAMETERS]`. With a `?`, the parameters are posted. */
export function parseDynamic(spec: string): { name: string; request: VaultRequest } {
  const [, name, path, query] = /^([^=/]+)=\/?([^?]+)(?:\?(.*))?$/s.exec(spec) ?? [];
  if (name === undefined || path === undefined) {
    throw new UsageError(
      `--dynamic ${quote(spec.replace(/\?.*/s, '?…'))} is not NAME=PATH, as in db=database/creds/app.`,
    );
  }
  const body = query === undefined ? undefined : object(Object.fromEntries(new URLSearchParams(query)));
  return { name, request: { method: body ? 'POST' : 'GET', path, body } };
}

/** One dynamic secret: issued once, renewed while that helps, and replaced before it ends. */
export class DynamicSecret {
  readonly #session: Session;
  readonly #request: VaultRequest;
  readonly #log: Log;
  readonly #alarm = new Alarm();
  /** The newest is last. Older ones are left to run out, since programs may still use them. */
  #issues: Issue[] = [];
  #issuing: Promise<Issue> | undefined;
  #count = 0;
  #closed = false;

  constructor(session: Session, request: VaultRequest, log: Log) {
    this.#session = session;
    this.#request = request;
    this.#log = log;
  }

  async read(call: Call): Promise<Stored> {
    const latest = this.#issues.at(-1);
    const issue =
      latest && Date.now() < endOf(latest) ? latest : await beforeDeadline(this.#issue(call), withGrace(call));
    const end = endOf(issue);
    const attributes = end === Infinity ? undefined : { expires: new Date(end).toISOString() };
    // It is never cached, so that all fields change at the same moment.
    return { ...issue.stored, attributes, expiresAt: 0 };
  }

  /** Vault revokes a lease with the token that made it, so a new token means a new issue. */
  tokenChanged(): void {
    const latest = this.#issues.at(-1);
    if (latest?.leaseId === undefined) return;
    latest.lease.renewable = false;
    latest.lease.dueAt = 0;
    this.#schedule();
  }

  async close(revoke: boolean): Promise<void> {
    this.#closed = true;
    this.#alarm.cancel();
    await this.#issuing?.catch(() => {});
    const live = revoke ? this.#issues.filter((issue) => issue.leaseId !== undefined && Date.now() < endOf(issue)) : [];
    await Promise.all(
      live.map(({ leaseId }) =>
        this.#aboutLease('revoke', leaseId, { ...callWithin(2000), impatient: true }).catch((error: unknown) => {
          this.#log.warn('cannot revoke a lease', { path: this.#request.path, cause: describeError(error) });
        }),
      ),
    );
  }

  #issue(call: Call): Promise<Issue> {
    const issue = async (): Promise<Issue> => {
      const sentAt = Date.now();
      const reply = await this.#session.request(this.#request, call);
      const { body, token } = reply;
      const data = dig(body, 'data');
      if (reply.status !== 200 || !(data instanceof Map)) {
        throw new RejectedError(
          `${this.#session.label} issues nothing at ${quote(this.#request.path)} (${reasonOf(reply, token.text)}). Check --dynamic.`,
        );
      }
      const expiration = digNumber(data, 'expiration');
      const seconds =
        expiration > 0
          ? Math.max(1, expiration - sentAt / 1000)
          : digNumber(body, 'lease_duration') || digNumber(data, 'ttl');
      const made: Issue = {
        stored: { data, version: String(++this.#count), modifiedAt: sentAt, readOnly: true },
        lease: new Lease().granted(seconds || 0, dig(body, 'renewable') === true, sentAt),
        leaseId: digText(body, 'lease_id') || undefined,
        token,
      };
      this.#issues = [...this.#issues.filter((older) => Date.now() < endOf(older)), made];
      this.#schedule();
      return made;
    };
    return (this.#issuing ??= issue().finally(() => (this.#issuing = undefined)));
  }

  #schedule(): void {
    const latest = this.#issues.at(-1);
    if (latest && !this.#closed) this.#alarm.set(latest.lease.dueAt, () => void this.#maintain(latest));
  }

  async #maintain({ lease, leaseId }: Issue): Promise<void> {
    const call = callWithin(BACKGROUND_TIMEOUT);
    try {
      if (!lease.renewable || !(await this.#renew(lease, leaseId, call))) await this.#issue(call);
    } catch (error) {
      this.#log.warn('cannot replace a dynamic secret', { path: this.#request.path, cause: describeError(error) });
      lease.postpone();
    }
    this.#schedule();
  }

  /** False if that brought less than a full term. */
  async #renew(lease: Lease, leaseId: string | undefined, call: Call): Promise<boolean> {
    const sentAt = Date.now();
    const body = await this.#aboutLease('renew', leaseId, call).catch(() => undefined);
    if (body === undefined) return false;
    return lease.granted(digNumber(body, 'lease_duration'), lease.renewable && dig(body, 'renewable') === true, sentAt)
      .renewable;
  }

  async #aboutLease(action: 'renew' | 'revoke', leaseId: string | undefined, call: Call): Promise<Json> {
    const reply = await this.#session.request(
      { method: 'PUT', path: `sys/leases/${action}`, body: object({ lease_id: leaseId }) },
      call,
    );
    if (reply.status >= 300)
      throw new RejectedError(`${this.#session.label} answers ${reasonOf(reply, reply.token.text)}`);
    return reply.body;
  }
}

function endOf({ lease, leaseId, token }: Issue): number {
  return Math.min(lease.endsAt, leaseId === undefined ? Infinity : token.lease.endsAt);
}
