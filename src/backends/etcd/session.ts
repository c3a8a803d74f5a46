import { beforeDeadline } from '../../store/call.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { checkedToken, type TokenSource } from '../http/token.js';
import type { Login } from './api.js';
import { AuthDisabledError, TokenError } from './errors.js';

/** A user to log in as, or else a token that was issued elsewhere, which may be none. */
export type Credentials = { login: () => Promise<Login> } | { token: TokenSource };

type Authenticate = (login: Login, call: Call) => Promise<string>;

/** Each change to users or roles ends all signed tokens, and an administrator makes several in a row. */
const MOST_LOGINS = 4;
/** Checking a password is costly for etcd, so one that it has refused is not sent again for this long, in ms. */
const REFUSED_FOR = 2000;
/** Once auth is enabled, a request without a token would count as the certificate's user. So kvfs asks again, in ms. */
const DISABLED_FOR = 10_000;

/** Keeps a token. etcd does not say when one will end, so it is replaced once it is refused. */
export class Session {
  readonly #credentials: Credentials;
  readonly #authenticate: Authenticate;
  #token: Promise<string | undefined> | undefined;
  #endsAt = Infinity;

  constructor(credentials: Credentials, authenticate: Authenticate) {
    this.#credentials = credentials;
    this.#authenticate = authenticate;
  }

  /** A request that was refused for its token has had no effect, so even a write may be sent again. */
  async withToken<T>(send: (token: string | undefined) => Promise<T>, call: Call): Promise<T> {
    if ('token' in this.#credentials) return send(await this.#credentials.token());
    for (let logins = 0; ; logins++) {
      if (performance.now() > this.#endsAt) this.#token = undefined;
      const token = (this.#token ??= this.#logIn(this.#credentials.login, call));
      try {
        return await send(await beforeDeadline(token, call));
      } catch (error) {
        if (!(error instanceof TokenError) || logins === MOST_LOGINS) throw error;
        if (this.#token === token) this.#token = undefined;
      }
    }
  }

  async #logIn(login: () => Promise<Login>, call: Call): Promise<string | undefined> {
    this.#endsAt = Infinity;
    try {
      return checkedToken(await this.#authenticate(await login(), call));
    } catch (error) {
      // As with etcdctl, a user can be set before auth is enabled.
      if (error instanceof AuthDisabledError) {
        this.#endsAt = performance.now() + DISABLED_FOR;
        return undefined;
      }
      this.#endsAt = error instanceof UnauthenticatedError ? performance.now() + REFUSED_FOR : 0;
      throw error;
    }
  }
}
