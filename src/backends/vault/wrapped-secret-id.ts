import { quote } from '../../base/quote.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { VaultClient } from './client.js';
import { digText, object, reasonOf } from './reply.js';

/** A wrapping token looks like any service token, with its namespace's ID at the end. Vault's secret IDs are UUIDs. */
const TOKEN = /^(hv)?s\.[\w-]{20,}(\.\w+)?$/;

/** Gives a function from a credential to the secret ID that it is, or that it wraps. */
export function secretIdReader(
  client: VaultClient,
  mount: string,
): (credential: string, call: Call) => Promise<string> {
  // A wrapping token opens once, and later logins need what was in it.
  let opened: { token: string; secretId: string } | undefined;

  async function unwrap(token: string, call: Call): Promise<string> {
    const refuse = (cause: string): Error =>
      new UnauthenticatedError(`${client.authLabel} cannot unwrap the secret ID (${cause}). Give a new one.`);
    const about = await client.request(
      { method: 'POST', path: 'sys/wrapping/lookup', body: object({ token }), aboutAuth: true },
      undefined,
      call,
    );
    if (about.status !== 200) throw refuse(`${reasonOf(about, token)}: it has expired, or someone has used it`);
    // Anyone can wrap data, such as a secret ID that they have stolen on its way here.
    const madeBy = digText(about.body, 'data', 'creation_path') ?? '';
    if (!`/${madeBy}`.includes(`/auth/${mount}/role/`) || !/\/(custom-)?secret-id$/.test(madeBy))
      throw refuse(
        `the wrapping token was made by ${quote(madeBy)}, and not by a role of auth/${quote(mount).slice(1, -1)}`,
      );

    const reply = await client.request({ method: 'POST', path: 'sys/wrapping/unwrap', aboutAuth: true }, token, call);
    const secretId = digText(reply.body, 'data', 'secret_id');
    if (!secretId) throw refuse(reasonOf(reply, token));
    return secretId;
  }

  return async (credential, call) => {
    if (!TOKEN.test(credential)) return credential;
    if (opened?.token !== credential) opened = { token: credential, secretId: await unwrap(credential, call) };
    return opened.secretId;
  };
}
