import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { beforeDeadline, callWithin, withGrace } from '../../store/call.js';
import { DeniedError, RejectedError, UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { TokenSource } from '../http/token.js';
import {
  dig,
  digNumber,
  digText,
  object,
  reasonOf,
  type VaultClient,
  type VaultReply,
  type VaultRequest,
} from './client.js';
import { Alarm, BACKGROUND_TIMEOUT, Lease } from './lease.js';
import type { Login } from './login.js';

export interface Token {
  /** Missing where Vault Agent adds its own. */
  readonly text: string | undefined;
  readonly lease: Lease;
}

/** Any valid token may ask this, whatever its policies. So a 403 here, and only here, means a bad token. */
export const LIST_ENGINES: VaultRequest = { method: 'GET', path: 'sys/internal/ui/mounts' };

const LOOK_UP_SELF: VaultRequest = { method: 'GET', path: 'auth/token/lookup-self' };

/** Keeps a working token: renews it, logs in again when it ends, and follows a token file. */
export class Session {
  /** Called when another token takes over. The leases of the old one end with it. */
  onNewToken = (): void => {};

  readonly #client: VaultClient;
  readonly #login: Login | undefined;
  readonly #given: TokenSource;
  readonly #log: Log;
  readonly #alarm = new Alarm();
  #token: Token | undefined;
  #acquiring: Promise<Token> | undefined;
  #checking: { token: Token; isValid: Promise<boolean> } | undefined;
  #refusal = { error: undefined as Error | undefined, count: 0, until: 0 };
  #closed = false;

  constructor(client: VaultClient, login: Login | undefined, given: TokenSource, log: Log) {
    this.#client = client;
    this.#login = login;
    this.#given = given;
    this.#log = log;
  }

  get label(): string {
    return this.#client.label;
  }

  /** Sends a request with the current token. Throws `DeniedError` or `UnauthenticatedError` for a 403. */
  async request(request: VaultRequest, call: Call): Promise<VaultReply & { token: Token }> {
    for (let attempt = 1; ; attempt++) {
      const token = await this.#current(call);
      const reply = await this.#client.request(request, token.text, call);
      if (reply.status !== 403 && !reply.errors.includes('missing client token')) return { ...reply, token };

      // Vault answers an ended token and a denied path alike. Only the first is a reason to log in again.
      if (request !== LIST_ENGINES && (await this.#isValid(token, call))) {
        throw new DeniedError(`${this.label} denies permission for ${quote(request.path)}. Check the token's policy.`);
      }
      const error = this.#unauthenticated(token);
      if (attempt > 1) throw this.#login ? this.#refused(error) : error;
      if (this.#login && this.#token === token) this.#token = undefined;
      if ((await this.#current(call)) === token) throw error;
    }
  }

  /** Throws unless Vault knows who is asking. Without a token it answers some requests as if nothing were there. */
  async assertAuthenticated(call: Call): Promise<void> {
    const token = await this.#current(call);
    if (token.text === undefined && !(await this.#isValid(token, call))) throw this.#unauthenticated(token);
  }

  async close(revoke: boolean): Promise<void> {
    this.#closed = true;
    this.#alarm.cancel();
    if (!revoke || !this.#login || !this.#token) return;
    const call = { ...callWithin(2000), impatient: true };
    await this.#client
      .request({ method: 'POST', path: 'auth/token/revoke-self' }, this.#token.text, call)
      .catch(() => {});
  }

  async #current(call: Call): Promise<Token> {
    const token = this.#token;
    if (token && (this.#login ? Date.now() < token.lease.endsAt : token.text === (await this.#given()))) return token;
    return beforeDeadline(this.#acquire(call), withGrace(call));
  }

  #acquire(call: Call): Promise<Token> {
    const acquire = async (): Promise<Token> => {
      const token = this.#login ? await this.#logIn(this.#login, call) : await this.#lookUp(await this.#given(), call);
      this.#token = token;
      this.#schedule(token);
      this.onNewToken();
      return token;
    };
    return (this.#acquiring ??= acquire().finally(() => (this.#acquiring = undefined)));
  }

  async #logIn(login: Login, call: Call): Promise<Token> {
    if (this.#refusal.error && Date.now() < this.#refusal.until) throw this.#refusal.error;
    const sentAt = Date.now();
    const { body } = await login(call).catch((error: unknown) => {
      throw error instanceof UnauthenticatedError ? this.#refused(error) : error;
    });
    const text = digText(body, 'auth', 'client_token');
    if (!text)
      throw this.#refused(
        new UnauthenticatedError(`${this.label} gave no token for the login. kvfs cannot answer a second factor.`),
      );
    if (Date.now() > this.#refusal.until + 30_000) this.#refusal.count = 0;
    this.#log.debug('logged in to Vault');
    return {
      text,
      lease: new Lease().granted(
        digNumber(body, 'auth', 'lease_duration'),
        dig(body, 'auth', 'renewable') === true,
        sentAt,
      ),
    };
  }

  /** A token that may not look itself up is used as it is, and not renewed. */
  async #lookUp(text: string | undefined, call: Call): Promise<Token> {
    const sentAt = Date.now();
    const { body } = await this.#client.request(LOOK_UP_SELF, text, call);
    const ttl = dig(body, 'data', 'expire_time') ? Math.max(0.5, digNumber(body, 'data', 'ttl')) : 0;
    return { text, lease: new Lease().granted(ttl, dig(body, 'data', 'renewable') === true, sentAt) };
  }

  /** Wrong credentials can lock an account, so logins after a refusal are spaced out. */
  #refused(error: Error): Error {
    const count = this.#refusal.count + 1;
    this.#refusal = { error, count, until: Date.now() + Math.min(30_000, 500 * 2 ** count) };
    return error;
  }

  #isValid(token: Token, call: Call): Promise<boolean> {
    if (this.#checking?.token === token) return this.#checking.isValid;
    const isValid = this.#client
      .request(token.text === undefined ? LOOK_UP_SELF : LIST_ENGINES, token.text, call)
      .then(({ status }) => status !== 403 && status !== 400)
      .finally(() => (this.#checking = undefined));
    this.#checking = { token, isValid };
    return isValid;
  }

  #unauthenticated({ text }: Token): UnauthenticatedError {
    const fault = text === undefined ? 'needs a token' : 'does not accept the token: it is unknown, expired or revoked';
    return new UnauthenticatedError(
      `${this.label} ${fault}. Run "vault login", or set --token-file, VAULT_TOKEN or --auth.`,
    );
  }

  #schedule(token: Token): void {
    if (this.#closed || this.#token !== token) return;
    this.#alarm.set(
      token.lease.renewable || this.#login ? token.lease.dueAt : Infinity,
      () => void this.#maintain(token),
    );
  }

  async #maintain(token: Token): Promise<void> {
    const call = callWithin(BACKGROUND_TIMEOUT);
    try {
      await (token.lease.renewable && Date.now() < token.lease.endsAt
        ? this.#renew(token, call)
        : this.#replace(token, call));
    } catch (error) {
      this.#log.warn('cannot keep the Vault token alive', { cause: describeError(error) });
      token.lease.postpone();
    }
    this.#schedule(token);
  }

  async #replace(token: Token, call: Call): Promise<void> {
    token.lease.renewable = false;
    if (this.#login) await this.#acquire(call);
  }

  async #renew({ text, lease }: Token, call: Call): Promise<void> {
    const sentAt = Date.now();
    const reply = await this.#client.request(
      { method: 'POST', path: 'auth/token/renew-self', body: object({}) },
      text,
      call,
    );
    if (reply.status !== 200) {
      lease.renewable = false;
      throw new RejectedError(`${this.label} does not renew the token (${reasonOf(reply, text)})`);
    }
    lease.granted(
      digNumber(reply.body, 'auth', 'lease_duration'),
      dig(reply.body, 'auth', 'renewable') === true,
      sentAt,
    );
    if (lease.renewable) return;
    // Leases end with their token, so its successor is fetched while they still have time.
    if (this.#login) lease.dueAt = 0;
    else this.#log.warn('the Vault token reaches its maximum TTL', { at: new Date(lease.endsAt).toISOString() });
  }
}
