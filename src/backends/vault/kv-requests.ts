import { KvfsError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import type { Json } from '../../formats/secret.js';
import {
  ConflictError,
  DeniedError,
  InvalidKeyError,
  orDenial,
  RejectedError,
  TooLargeError,
} from '../../store/errors.js';
import { retry } from '../../store/retry.js';
import type { Call } from '../../store/store.js';
import type { VaultRequest } from './client.js';
import { RECENT, type Engine, type Engines } from './engines.js';
import { faultOf } from './faults.js';
import { dig, reasonWithout, type VaultReply } from './reply.js';
import type { Session } from './session.js';

/** The engine is not what kvfs took it for, or is being upgraded. Nothing was written, and the call starts again. */
class EngineChanged extends KvfsError {}

/** Vault's storage cannot hold this name, so no secret has it. */
export class ImpossibleName extends InvalidKeyError {}

export interface KvRequest extends VaultRequest {
  /** What it stores, which no message may show. */
  secret?: Json;
}

/** Version 1 answers a path of version 2 with a plain "not found". So that is checked with the engines this often. */
const CHECK_ABSENCE_EVERY = 5000;
/** Secrets of version 1 with these names get a plausible answer about something else from version 2. */
const ENDPOINT_OF_VERSION_2 = /^(data|(detailed-)?metadata|(un)?delete|destroy|config|subkeys)(\/|$)/;

/** Sends a request to a KV engine. What it gives is a success, or to a read Vault's own "no such secret". */
export async function askEngine(
  { session, engines }: { session: Session; engines: Engines },
  engine: Engine,
  request: KvRequest,
  call: Call,
): Promise<VaultReply> {
  const changed = (): Error => new EngineChanged(`${session.label} is changing the KV engine ${quote(engine.path)}`);
  const confirmEngine = async (maxAge: number): Promise<void> => {
    if (await engines.hasChanged(engine, maxAge, call)) throw changed();
  };
  if (engine.version === 1 && ENDPOINT_OF_VERSION_2.test(request.path.slice(engine.path.length)))
    await confirmEngine(0);

  const reply = await orDenial(session.request(request, call));
  if (reply instanceof DeniedError) {
    // The policy may have moved to the paths of another version, along with the engine.
    await confirmEngine(RECENT);
    throw reply;
  }
  if (reply.status === 200 || reply.status === 204) return reply;
  if (reply.status === 404 && request.method === 'GET' && reply.errors === '') {
    const isDeleted = dig(reply.body, 'data', 'metadata') instanceof Map;
    if (isDeleted) return reply;
    if (reply.warnings === '') return confirmEngine(CHECK_ABSENCE_EVERY).then(() => reply);
  }
  if (reply.status === 404) await confirmEngine(0);
  const isUpgrading = reply.errors.includes('from non-versioned to versioned data');
  if (isUpgrading || (reply.warnings.includes('versioned K/V') && !engine.isAssumed)) throw changed();
  throw errorFor(reply, session.label, engine, request);
}

/** Starts `work` again for as long as its engine is not what it took it for. */
export async function whileEngineChanges<T>(work: () => Promise<T>, call: Call): Promise<T> {
  const when = (error: unknown): error is EngineChanged => error instanceof EngineChanged;
  try {
    return await retry(work, { first: 10, longest: 500, when }, call);
  } catch (error) {
    throw when(error) ? new RejectedError(`${error.message}. Try again when it is done.`) : error;
  }
}

function errorFor(
  reply: Awaited<ReturnType<Session['request']>>,
  server: string,
  engine: Engine,
  { path, secret }: KvRequest,
): Error {
  if (reply.errors.includes('check-and-set parameter did not match')) return new ConflictError();
  if (reply.errors.includes('no handler for route'))
    return new RejectedError(`${server} has no KV engine at ${quote(engine.path)} any more.`);
  const reason = reasonWithout(reply, secret, reply.token.text);
  switch (faultOf(reply.errors)) {
    case 'too large':
      return new TooLargeError(`the secret ${quote(path)} is too large for the storage of ${server} (${reason})`);
    case 'bad name':
      return new ImpossibleName(`${server} cannot store the name ${quote(path)} (${reason}). Choose another.`);
    case 'undecodable':
      // Vault's words quote the value here.
      return new RejectedError(
        `${server} cannot decode its secret ${quote(path)}. Replace it with "vault kv put" or "vault kv rollback".`,
      );
    case undefined: {
      const remedy = engine.isAssumed ? 'Check --kv-version.' : 'Its audit log has the details.';
      return new RejectedError(`${server} rejects the request for ${quote(path)} (${reason}). ${remedy}`);
    }
  }
}
