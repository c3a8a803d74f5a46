import { quote } from '../../base/quote.js';
import { DeniedError, orDenial, RejectedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { NomadClient } from './client.js';
import { textOf } from './errors.js';

/**
 * Nomad lists nothing in a mistyped namespace, and stores variables there that no job can read. The function that this
 * gives throws if the namespace is known to be missing, and asks no more once it has passed.
 */
export function namespaceCheck(client: NomadClient): (call: Call) => Promise<void> {
  const { namespace } = client;
  let hasPassed = namespace === 'default';
  return async (call) => {
    if (hasPassed) return;
    const reply = await orDenial(client.request({ path: `namespace/${namespace}` }, call));
    if (!(reply instanceof DeniedError) && textOf(reply) === 'Namespace not found')
      throw new RejectedError(
        `${client.label} has no namespace ${quote(namespace)}. Check --namespace or NOMAD_NAMESPACE.`,
      );
    hasPassed = true;
  };
}
