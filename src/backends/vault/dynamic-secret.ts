import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { sameJson } from '../../formats/json.js';
import type { Json, Secret } from '../../formats/secret.js';
import { beforeDeadline, callWithin, timeLeft } from '../../store/call.js';
import { isOutage, RejectedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { Stored } from '../records/secrets.js';
import type { VaultRequest } from './client.js';
import { Alarm, BACKGROUND_TIMEOUT } from './lease.js';
import { renew } from './renewal.js';
import { dig, digNumber, object, reasonOf, reasonWithout, type VaultReply } from './reply.js';
import type { Session } from './session.js';
import { termOf, type Term } from './term.js';
import type { Token } from './tokens.js';

interface Issue extends Term {
  readonly stored: Stored;
  /** Vault's whole answer, as it was when the secret last changed. */
  readonly reply: Json;
  readonly token: Token;
  /** It came from an Agent's cache, so another program may hold it too. */
  readonly isShared: boolean;
}

/** What stands behind one dynamic secret, such as its database, fails for now. That is no outage of the store. */
export class SourceError extends RejectedError {}

/** The pause after a failure grows with the time that it has lasted. In ms. */
const RETRY = { shortest: 250, longest: 5000 };

/** One dynamic secret: issued once, renewed while that helps, and replaced before it ends. */
export class DynamicSecret {
  readonly #session: Session;
  readonly #request: VaultRequest;
  readonly #shape: ((data: Secret) => Secret) | undefined;
  readonly #log: Log;
  /** The first issue is never replaced. */
  readonly #isPinned: boolean;
  readonly #alarm = new Alarm();
  /** The newest is last. Older ones are left to run out, since programs may still use them. */
  #issues: Issue[] = [];
  #maintaining: Promise<void> | undefined;
  #failure: { error: unknown; since: number; retryAt: number } | undefined;
  #count = 0;
  #warnedOf: number | undefined;
  /** Some engines take long to issue, so an attempt gets at least the time that a reader would give it. */
  #timeout = BACKGROUND_TIMEOUT;
  #closed = false;

  /** Without a `shape` it is a template's, which reads the whole reply. */
  constructor(
    session: Session,
    request: VaultRequest,
    shape: ((data: Secret) => Secret) | undefined,
    log: Log,
    isPinned = false,
  ) {
    this.#session = session;
    this.#request = { ...request, reachesOut: true, unique: true };
    this.#shape = shape;
    this.#log = log;
    this.#isPinned = isPinned;
  }

  /** After a failure it throws at once, while the next attempts run in the background. */
  async read(call: Call): Promise<Stored> {
    this.#timeout = Math.max(this.#timeout, timeLeft(call));
    const late = (): Error => new SourceError(`${this.#issuesNothing} within --timeout.`);
    // What is issued after `close` would never be revoked.
    if (!this.#live && !this.#failure && !this.#closed) await beforeDeadline(this.#maintain(), call, late);
    const issue = this.#live;
    if (!issue && this.#failure) throw this.#failure.error;
    if (!issue) throw new SourceError(`${this.#issuesNothing} that is still valid.`);
    const end = endOf(issue);
    const attributes = end === Infinity ? undefined : { expires: new Date(end).toISOString() };
    // It is never cached, so that all fields change at the same moment.
    return { ...issue.stored, attributes, expiresAt: 0 };
  }

  /** The same, as Vault's whole answer. */
  async readReply(call: Call): Promise<{ body: Json; isLeased: boolean }> {
    await this.read(call);
    const { reply, endsWithToken } = this.#issues.at(-1) as Issue;
    return { body: reply, isLeased: endsWithToken === true };
  }

  /** When the latest issue ends, or has ended. */
  get endsAt(): number | undefined {
    const latest = this.#issues.at(-1);
    return latest && endOf(latest);
  }

  /** Vault revokes a lease with the token that made it, so a new token means a new issue. */
  tokenChanged(): void {
    const issue = this.#issues.at(-1);
    if (this.#isPinned && issue?.leaseId) this.#warnOfEnd(issue.token.lease.endsAt);
    if (this.#failure) this.#failure.retryAt = 0;
    this.#schedule();
  }

  async close(revoke: boolean): Promise<void> {
    this.#closed = true;
    this.#alarm.cancel();
    if (this.#maintaining) await beforeDeadline(this.#maintaining, callWithin(2000)).catch(() => {});
    const own = this.#issues.filter((issue) => issue.leaseId && !issue.isShared && Date.now() < endOf(issue));
    const revokeOne = async (issue: Issue): Promise<void> => {
      try {
        const reply = await this.#aboutLease('revoke', issue, { ...callWithin(2000), impatient: true });
        if (reply.status >= 300) throw new RejectedError(`${this.#session.label} answers ${reasonOf(reply)}`);
      } catch (error) {
        this.#log.warn('cannot revoke a lease', { path: this.#request.path, cause: describeError(error) });
      }
    };
    if (revoke) await Promise.all(own.map(revokeOne));
  }

  get #live(): Issue | undefined {
    const latest = this.#issues.at(-1);
    return latest && Date.now() < endOf(latest) ? latest : undefined;
  }

  get #issuesNothing(): string {
    return `${this.#session.label} issues nothing at ${quote(this.#request.path)}`;
  }

  #isOrphaned({ endsWithToken, token }: Issue): boolean {
    return !this.#isPinned && endsWithToken === true && !this.#session.isCurrent(token);
  }

  #schedule(): void {
    if (this.#closed || this.#maintaining) return;
    const latest = this.#issues.at(-1);
    const dueAt = latest && (this.#isOrphaned(latest) ? 0 : latest.lease.dueAt);
    this.#alarm.set(this.#failure?.retryAt ?? dueAt ?? Infinity, () => void this.#maintain());
  }

  /** Renews or replaces the secret. It never rejects: readers find the outcome in `#live` and `#failure`. */
  #maintain(): Promise<void> {
    const maintain = async (): Promise<void> => {
      try {
        if (!(await this.#keep(callWithin(BACKGROUND_TIMEOUT))) && !this.#holdOn())
          await this.#issue(callWithin(this.#timeout));
        if (this.#failure) this.#log.info('a dynamic secret is issued again', { path: this.#request.path });
        this.#failure = undefined;
      } catch (error) {
        this.#failed(isOutage(error) ? new SourceError(`${this.#issuesNothing}: ${error.message}`) : error);
      }
    };
    return (this.#maintaining ??= maintain().finally(() => {
      this.#maintaining = undefined;
      this.#schedule();
    }));
  }

  /** Whether a pinned issue stays although it was not renewed. A renewal that failed is tried again. */
  #holdOn(): boolean {
    const issue = this.#issues.at(-1);
    if (!this.#isPinned || !issue) return false;
    if (issue.leaseId && issue.lease.renewable && this.#live) issue.lease.postpone();
    else {
      issue.lease.dueAt = Infinity;
      this.#warnOfEnd(endOf(issue));
    }
    return true;
  }

  #warnOfEnd(endsAt: number): void {
    if (endsAt === Infinity || endsAt === this.#warnedOf) return;
    this.#warnedOf = endsAt;
    this.#log.warn('a dynamic secret ends, and only --restart would replace it', {
      path: this.#request.path,
      at: new Date(endsAt || Date.now()).toISOString(),
    });
  }

  #failed(error: unknown): void {
    // Any other failure of the first issue is the command's own error message.
    if (!this.#failure && !this.#closed && (this.#count > 0 || error instanceof SourceError))
      this.#log.warn('cannot get a dynamic secret', { path: this.#request.path, cause: describeError(error) });
    const since = this.#failure?.since ?? Date.now();
    const pause = Math.min(RETRY.longest, Math.max(RETRY.shortest, (Date.now() - since) / 4));
    this.#failure = { error, since, retryAt: Date.now() + pause };
  }

  /** Whether the latest lease serves on, if need be after a renewal that brings a full term. */
  async #keep(call: Call): Promise<boolean> {
    const issue = this.#issues.at(-1);
    if (!issue?.leaseId) return false;
    const { lease, token } = issue;
    // An Agent renews its token without a word to kvfs.
    if (Date.now() >= token.lease.endsAt) await this.#session.verify(call);
    if (!this.#live || this.#isOrphaned(issue)) return false;
    if (Date.now() < lease.dueAt - RETRY.shortest) return true;
    if (!lease.renewable) return false;

    const sentAt = Date.now();
    const reply = await renew(lease, {
      send: (unique) => this.#aboutLease('renew', issue, call, unique),
      secondsLeft: () =>
        this.#aboutLease('lookup', issue, call).then(
          ({ body }) => digNumber(body, 'data', 'ttl'),
          () => 0,
        ),
    }).catch(() => 'failed' as const);
    if (reply === undefined || reply === 'failed') return reply === undefined;
    if (/lease not found|lease expired/.test(reply.errors)) lease.endsAt = 0;
    if (reply.status !== 200) return false;
    lease.granted(digNumber(reply.body, 'lease_duration'), dig(reply.body, 'renewable') === true, sentAt);
    if (!lease.renewable) lease.dueAt = 0;
    return lease.renewable;
  }

  async #issue(call: Call): Promise<void> {
    const { path } = this.#request;
    const sentAt = Date.now();
    const reply = await this.#session.request(this.#request, call);
    const { status, body, token } = reply;
    // A template may write for the effect alone, or ask for a token, and neither answer has data.
    const given = dig(body, 'data') ?? (this.#shape ? undefined : new Map<string, Json>());
    const asker = this.#shape ? '--dynamic' : 'the template';
    if ((status !== 200 && status !== 204) || !(given instanceof Map)) {
      const sent = this.#request.body;
      const reason = sent && !this.#shape ? reasonWithout(reply, sent, token.text) : reasonOf(reply, token.text);
      const refusal = `${this.#issuesNothing} (${reason}).`;
      throw status === 500 ? new SourceError(refusal) : new RejectedError(`${refusal} Check ${asker}.`);
    }
    // A later Vault warns of a parameter that it does not know, and goes on without it.
    if (this.#count === 0 && reply.warnings.includes('unrecognized parameters'))
      this.#log.warn(`Vault ignores a parameter of ${asker}. Check its spelling`, { path });
    const term = termOf(path, body, sentAt);
    if (term.kind === 'unknown' && this.#count === 0) {
      const seconds = Math.round((term.lease.dueAt - sentAt) / 1000);
      this.#log.warn('a dynamic secret has no lease, so it is read again at a fixed interval', { path, seconds });
    }
    if (term.endsWithToken) this.#session.watchToken();

    const data = this.#shape?.(given) ?? given;
    const before = this.#issues.at(-1);
    // A static role's `ttl` counts down, which is no change to run a hook for.
    const essence = (secret: Secret): Secret => (term.kind === 'rotated' ? new Map(secret).set('ttl', null) : secret);
    const isSame =
      before &&
      sameJson(essence(before.stored.data), essence(data)) &&
      sameJson(dig(before.reply, 'auth'), dig(body, 'auth'));
    const shown = isSame
      ? { stored: before.stored, reply: before.reply }
      : { stored: { data, version: String(++this.#count), modifiedAt: sentAt, readOnly: true }, reply: body };
    const held = this.#issues.filter((older) => older.leaseId && Date.now() < endOf(older));
    this.#issues = [...held, { ...term, ...shown, token, isShared: reply.agent === 'cached' }];
  }

  #aboutLease(
    action: 'renew' | 'revoke' | 'lookup',
    { leaseId }: Issue,
    call: Call,
    unique = false,
  ): Promise<VaultReply> {
    const body = object({ lease_id: leaseId });
    return this.#session.request({ method: 'PUT', path: `sys/leases/${action}`, body, reachesOut: true, unique }, call);
  }
}

function endOf({ lease, endsWithToken, token }: Issue): number {
  return Math.min(lease.endsAt, endsWithToken ? token.lease.endsAt : Infinity);
}
