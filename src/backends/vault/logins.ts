import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { Login } from './login.js';
import { dig, digNumber, digText } from './reply.js';
import { newToken, type Token, type Tokens } from './tokens.js';

/** The logins of one store: spaces them out after a refusal, and knows which tokens are kvfs's alone. */
export class Logins {
  readonly #login: Login;
  readonly #tokens: Tokens;
  readonly #log: Log;
  #own: Token[] = [];
  #refusal = { error: undefined as Error | undefined, count: 0, until: 0 };

  constructor(login: Login, tokens: Tokens, log: Log) {
    this.#login = login;
    this.#tokens = tokens;
    this.#log = log;
  }

  /** Gives `undefined` if an Agent puts its own token on every request, so that logging in is of no use. */
  async logIn(call: Call): Promise<Token | undefined> {
    if (this.#refusal.error && Date.now() < this.#refusal.until) throw this.#refusal.error;
    const sentAt = Date.now();
    const { body, agent } = await this.#login.send(call).catch((error: unknown) => {
      throw error instanceof UnauthenticatedError ? this.refused(error) : error;
    });
    const text = digText(body, 'auth', 'client_token');
    if (!text)
      throw this.refused(
        new UnauthenticatedError(
          'Vault gave no token for the login. kvfs does not support MFA: run "vault login", and leave out --auth.',
        ),
      );
    if (Date.now() > this.#refusal.until + 30_000) this.#refusal.count = 0;
    this.#log.debug('logged in to Vault');
    const token = newToken(text, Date.now());
    token.lease.granted(digNumber(body, 'auth', 'lease_duration'), dig(body, 'auth', 'renewable') === true, sentAt);

    const about = agent && (await this.#tokens.describe(token, call));
    if (typeof about === 'object' && about.isAgents) {
      this.#log.warn('the Vault Agent forces its own token on all requests, so --auth has no effect');
      return undefined;
    }
    // Where Vault will not say whose token arrives through an Agent, `revoke-self` might end the Agent's.
    const isOurs = agent === undefined || (agent === 'forwarded' && typeof about === 'object');
    if (isOurs) this.#own = [...this.#live(), token];
    return token;
  }

  /** Wrong credentials can lock an account, so logins after a refusal are spaced out. */
  refused(error: Error): Error {
    const count = this.#refusal.count + 1;
    this.#refusal = { error, count, until: Date.now() + Math.min(30_000, 500 * 2 ** count) };
    return error;
  }

  /** The next login has other credentials, and need not wait. */
  forgetRefusal(): void {
    this.#refusal.until = 0;
  }

  /** A token that has been replaced may still have time left, so it is revoked too. */
  async revokeAll(call: Call): Promise<void> {
    const warn = (error: unknown): void =>
      this.#log.warn('cannot revoke the Vault token', { cause: describeError(error) });
    const live = this.#live();
    this.#own = [];
    await Promise.all(live.map((token) => this.#tokens.revoke(token, call).catch(warn)));
  }

  #live(): Token[] {
    return this.#own.filter(({ lease }) => Date.now() < lease.endsAt);
  }
}
