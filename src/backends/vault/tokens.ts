import { setTimeout as sleep } from 'node:timers/promises';
import { timeLeft } from '../../store/call.js';
import { RejectedError, TimeoutError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { VaultClient, VaultRequest } from './client.js';
import { Lease } from './lease.js';
import { renew } from './renewal.js';
import { dig, digNumber, digText, object, reasonOf, type VaultReply } from './reply.js';

export interface Token {
  /** Missing where Vault Agent adds its own. */
  readonly text: string | undefined;
  readonly lease: Lease;
  /** When it was made, if that was just now. A standby may not have heard of it yet. */
  readonly madeAt: number;
  /** Tells one token of an Agent from the next, where Vault says. */
  identity?: string;
  isAccepted?: boolean;
  /** An Agent renews it. */
  isAgents?: boolean;
}

/** What Vault says of the token that a request arrives with. */
export interface Description {
  readonly identity: string | undefined;
  /** Infinity if it never ends. */
  readonly seconds: number;
  readonly isRenewable: boolean;
  /** An Agent has put it there, and renews it. */
  readonly isAgents: boolean;
}

/** Any valid token may ask this, whatever its policies. So a 403 here, and only here, means a bad token. */
export const LIST_ENGINES: VaultRequest = { method: 'GET', path: 'sys/internal/ui/mounts' };

const LOOK_UP_SELF: VaultRequest = { method: 'GET', path: 'auth/token/lookup-self', aboutAuth: true };
/** How long a new token may be unknown to a standby, in ms: at first, and once another node has accepted it. */
const SPREADS_WITHIN = { first: 5000, others: 1000 };

export function newToken(text: string | undefined, madeAt = -Infinity): Token {
  return { text, lease: new Lease(), madeAt };
}

/** The requests that are made with one particular token, or about it. */
export class Tokens {
  readonly #client: VaultClient;
  #checking: { token: Token; isValid: Promise<boolean> } | undefined;

  constructor(client: VaultClient) {
    this.#client = client;
  }

  /** Vault answers an ended token, one that has not reached it yet and a denied path alike. This tells them apart. */
  async send(request: VaultRequest, token: Token, call: Call): Promise<VaultReply | 'denied' | 'invalid'> {
    for (let pause = 10; ; pause = Math.min(200, pause * 2)) {
      const wasAccepted = token.isAccepted;
      const isNew = Date.now() - token.madeAt < SPREADS_WITHIN[wasAccepted ? 'others' : 'first'];
      const reply = await this.#client.request(request, token.text, call);
      const isRefused = reply.status === 403 || reply.errors.includes('missing client token');
      if (!isRefused || (request !== LIST_ENGINES && (await this.isValid(token, call)))) {
        token.isAccepted = true;
        if (!isRefused) return reply;
        // The token may have arrived between the two requests.
        if (wasAccepted || !isNew) return 'denied';
      } else if (isNew && timeLeft(call) > 2 * pause) await sleep(pause);
      else if (!isNew || wasAccepted) return 'invalid';
      else
        throw new TimeoutError(
          `${this.#client.label} does not know the new token yet. Check how far its standbys lag.`,
        );
    }
  }

  /** Without a token Vault answers LIST_ENGINES as if nothing were there, so an Agent's is looked up instead. */
  isValid(token: Token, call: Call): Promise<boolean> {
    if (this.#checking?.token === token) return this.#checking.isValid;
    const isValid = this.#client
      .request(token.text === undefined ? LOOK_UP_SELF : LIST_ENGINES, token.text, call)
      .then(({ status }) => status !== 403 && status !== 400)
      .finally(() => (this.#checking = undefined));
    this.#checking = { token, isValid };
    return isValid;
  }

  async describe(token: Token, call: Call): Promise<Description | 'denied' | 'invalid'> {
    const reply = await this.send(LOOK_UP_SELF, token, call);
    if (typeof reply === 'string') return reply;
    if (reply.status !== 200) return 'denied';
    const data = dig(reply.body, 'data');
    return {
      identity: digText(data, 'issue_time') ?? digText(data, 'creation_time'),
      seconds: dig(data, 'expire_time') ? digNumber(data, 'ttl') : Infinity,
      isRenewable: dig(data, 'renewable') === true,
      // An Agent takes the ID of its own token out of the reply.
      isAgents: token.text === undefined || !dig(data, 'id'),
    };
  }

  async renew(token: Token, call: Call): Promise<void> {
    const { text, lease } = token;
    const request: VaultRequest = { method: 'POST', path: 'auth/token/renew-self', body: object({}), aboutAuth: true };
    const sentAt = Date.now();
    const reply = await renew(lease, {
      send: (unique) => this.#client.request({ ...request, unique }, text, call),
      secondsLeft: () => this.describe(token, call).then((about) => (typeof about === 'string' ? 0 : about.seconds)),
    });
    if (!reply) return;
    if (reply.status !== 200) {
      lease.renewable = false;
      throw new RejectedError(`${this.#client.authLabel} does not renew the token (${reasonOf(reply, text)})`);
    }
    const auth = dig(reply.body, 'auth');
    lease.granted(digNumber(auth, 'lease_duration'), dig(auth, 'renewable') === true, sentAt);
  }

  async revoke(token: Token, call: Call): Promise<void> {
    await this.send({ method: 'POST', path: 'auth/token/revoke-self', aboutAuth: true }, token, call);
  }
}
