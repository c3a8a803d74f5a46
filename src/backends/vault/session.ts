import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { beforeDeadline, callWithin, withGrace } from '../../store/call.js';
import { DeniedError, UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { TokenSource } from '../http/token.js';
import type { VaultClient, VaultRequest } from './client.js';
import { Alarm, BACKGROUND_TIMEOUT, endOfRest } from './lease.js';
import type { Logins } from './logins.js';
import type { VaultReply } from './reply.js';
import { newToken, type Description, type Token, type Tokens } from './tokens.js';

export interface SessionParts {
  client: VaultClient;
  tokens: Tokens;
  /** Missing for token auth. */
  logins: Logins | undefined;
  given: TokenSource;
  log: Log;
}

/** The pause between looks at a token that holds leases, in ms. An Agent logs in again with a tenth of its time left. */
const WATCH = { shortest: 250, longest: 5000, shareOfTimeLeft: 1 / 8 };

/** Keeps a working token: renews it, logs in again when it ends, and follows a token file or an Agent. */
export class Session {
  /** Called when another token takes over. The leases of the old one end with it. */
  onNewToken = (): void => {};

  readonly #client: VaultClient;
  readonly #tokens: Tokens;
  readonly #given: TokenSource;
  readonly #log: Log;
  readonly #renewalAlarm = new Alarm();
  readonly #watchAlarm = new Alarm();
  #logins: Logins | undefined;
  #token: Token | undefined;
  #acquiring: Promise<Token> | undefined;
  #verifying: Promise<void> | undefined;
  #isWatching = false;
  #closed = false;

  constructor({ client, tokens, logins, given, log }: SessionParts) {
    this.#client = client;
    this.#tokens = tokens;
    this.#logins = logins;
    this.#given = given;
    this.#log = log;
  }

  get label(): string {
    return this.#client.label;
  }

  /** When the token ends. That is not known of one that may not look itself up, or that an Agent renews unwatched. */
  get endsAt(): number | undefined {
    const token = this.#token;
    if (!token || (token.isAgents && !this.#isWatching)) return undefined;
    const { endsAt } = token.lease;
    return endsAt === Infinity && !this.#logins && token.identity === undefined ? undefined : endsAt;
  }

  isCurrent(token: Token): boolean {
    return token === this.#token;
  }

  /** Gets a token now, instead of at the first request. */
  async start(call: Call): Promise<void> {
    await this.#current(call);
  }

  /** Sends a request with the current token. Throws `DeniedError` or `UnauthenticatedError` for a 403. */
  async request(request: VaultRequest, call: Call): Promise<VaultReply & { token: Token }> {
    for (let attempt = 1; ; attempt++) {
      const token = await this.#current(call);
      const reply = await this.#tokens.send(request, token, call);
      if (typeof reply !== 'string') return { ...reply, token };
      if (reply === 'denied')
        throw new DeniedError(`${this.label} denies permission for ${quote(request.path)}. Check the token's policy.`);

      const error = this.#unauthenticated(token);
      if (attempt > 1) throw this.#logins?.refused(error) ?? error;
      if ((await this.#successorOf(token, call)) === token) throw error;
    }
  }

  /** Throws unless Vault knows who is asking. Without a token it answers some requests as if nothing were there. */
  async assertAuthenticated(call: Call): Promise<void> {
    const token = await this.#current(call);
    if (token.text === undefined && !(await this.#tokens.isValid(token, call))) throw this.#unauthenticated(token);
  }

  /** Finds out whether someone else has renewed, revoked or replaced the token. */
  verify(call: Call): Promise<void> {
    return (this.#verifying ??= this.#verify(call).finally(() => (this.#verifying = undefined)));
  }

  /** Verifies the token from now on, also while no request is made. */
  watchToken(): void {
    if (this.#isWatching) return;
    this.#isWatching = true;
    const next = (): void => {
      if (this.#closed) return;
      const left = Math.abs((this.#token?.lease.endsAt ?? 0) - Date.now());
      const pause = Math.min(WATCH.longest, Math.max(WATCH.shortest, left * WATCH.shareOfTimeLeft));
      // Whoever needs the token reports a failure.
      this.#watchAlarm.set(Date.now() + pause, () => void this.verify(callWithin(BACKGROUND_TIMEOUT)).then(next, next));
    };
    next();
  }

  async close(revoke: boolean): Promise<void> {
    this.#closed = true;
    this.#renewalAlarm.cancel();
    this.#watchAlarm.cancel();
    if (!revoke || !this.#logins) return;
    // A login that is under way still makes a token.
    if (this.#acquiring) await beforeDeadline(this.#acquiring, callWithin(2000)).catch(() => {});
    await this.#logins?.revokeAll({ ...callWithin(2000), impatient: true });
  }

  async #current(call: Call): Promise<Token> {
    const token = this.#token;
    if (token && (this.#logins ? Date.now() < token.lease.endsAt : token.text === (await this.#given()))) return token;
    return beforeDeadline(this.#acquire(call), withGrace(call));
  }

  /** Gives the refused token itself if there is no other. */
  async #successorOf(refused: Token, call: Call): Promise<Token> {
    markEnded(refused);
    if (!this.#logins) await beforeDeadline(this.#given(true), withGrace(call));
    return this.#current(call);
  }

  #acquire(call: Call): Promise<Token> {
    const acquire = async (): Promise<Token> => {
      if (this.#closed) throw new UnauthenticatedError('the store is closed');
      const own = await this.#logins?.logIn(call);
      if (own) return this.#adopt(own);
      this.#logins = undefined;
      const token = newToken(await this.#given(), this.#token && Date.now());
      const sentAt = Date.now();
      const about = await this.#tokens.describe(token, call);
      // A token that may not look itself up is used as it is, and not renewed.
      return this.#adopt(typeof about === 'string' ? token : described(token, about, sentAt));
    };
    return (this.#acquiring ??= acquire().finally(() => (this.#acquiring = undefined)));
  }

  #adopt(token: Token): Token {
    this.#token = token;
    this.#schedule(token);
    this.onNewToken();
    return token;
  }

  async #verify(call: Call): Promise<void> {
    const token = await this.#current(call);
    const sentAt = Date.now();
    const about = await this.#tokens.describe(token, call);
    if (about === 'invalid') {
      await this.#successorOf(token, call);
    } else if (this.#logins || token !== this.#token) return;
    else if (about === 'denied') token.lease.endsAt = Infinity;
    else if (about.identity !== token.identity) this.#adopt(described(newToken(token.text), about, sentAt));
    else token.lease.endsAt = Math.max(token.lease.endsAt, endOfRest(about.seconds, sentAt));
  }

  #unauthenticated({ text, identity }: Token): UnauthenticatedError {
    if (text === undefined && identity !== undefined)
      return new UnauthenticatedError(`${this.label} no longer accepts the Agent's token. Check the Agent's log.`);
    const fault = text === undefined ? 'needs a token' : 'does not accept the token: it is unknown, expired or revoked';
    return new UnauthenticatedError(
      `${this.label} ${fault}. Run "vault login", or set --token-file, VAULT_TOKEN or --auth.`,
    );
  }

  #schedule(token: Token): void {
    if (this.#closed || this.#token !== token) return;
    const dueAt = token.lease.renewable || this.#logins ? token.lease.dueAt : Infinity;
    this.#renewalAlarm.set(dueAt, () => void this.#maintain(token));
  }

  async #maintain(token: Token): Promise<void> {
    const { lease } = token;
    const call = callWithin(BACKGROUND_TIMEOUT);
    try {
      lease.renewable &&= Date.now() < lease.endsAt;
      if (lease.renewable) await this.#tokens.renew(token, call);
      // Leases end with their token, so its successor is fetched while they still have time.
      if (!lease.renewable && this.#logins) await this.#acquire(call);
      else if (!lease.renewable && Date.now() < lease.endsAt)
        this.#log.warn('the Vault token reaches its maximum TTL', { at: new Date(lease.endsAt).toISOString() });
    } catch (error) {
      if (!this.#closed) this.#log.warn('cannot keep the Vault token alive', { cause: describeError(error) });
      lease.postpone();
    }
    this.#schedule(token);
  }
}

function described(token: Token, { identity, seconds, isRenewable, isAgents }: Description, sentAt: number): Token {
  token.identity = identity;
  token.isAgents = isAgents;
  token.lease.granted(seconds === Infinity ? 0 : Math.max(0.5, seconds), isRenewable && !isAgents, sentAt);
  return token;
}

/** An Agent's token that was never looked up may only lack the permission to do that. */
function markEnded({ text, identity, lease }: Token): void {
  if (text !== undefined || identity !== undefined) lease.endsAt = Math.min(lease.endsAt, Date.now());
}
