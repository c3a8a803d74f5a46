import type { Explanation } from '../http/client.js';
import type { Reply } from '../http/exchange.js';

/* Vault answers 500 both when it is in trouble and when one request is. Only its words tell which. */

const NOT_APPLIED = /is sealed|not initialized|node is not active|no active/i;
/** Vault's core, its storage or an Agent on the way has failed, and not the plugin that was asked. */
const SERVER_TROUBLE = /internal error|failed to get the response|error (performing token check|forwarding)/i;

const REQUEST_FAULTS = {
  // Vault passes the refusal of a Consul storage on in Consul's words.
  'too large': /value being too large|Request body\(\d+ bytes\) too large/,
  'bad name': /relative paths not supported|cannot contain parent references|key being too large|file name too long/,
  undecodable: /json: cannot unmarshal|json decoding failed|could not find version data/,
};

/** What is wrong with one request for a KV secret, if Vault's words say so. */
export function faultOf(errors: string): keyof typeof REQUEST_FAULTS | undefined {
  return (Object.keys(REQUEST_FAULTS) as (keyof typeof REQUEST_FAULTS)[]).find((fault) =>
    REQUEST_FAULTS[fault].test(errors),
  );
}

/** Reads a 412 or a 5xx. `reachesOut` is for a request that makes Vault ask another system, such as a database. */
export function explain({ status, body }: Reply, reachesOut: boolean): Explanation {
  if (status === 412) return { cause: 'it has not caught up with the active node', refused: true };
  const text = body.toString();
  const isVaults = status === 500 && text.startsWith('{"errors":');
  if (isVaults && faultOf(text)) return { cause: 'a fault of this request', refused: true, final: true };
  const reason = NOT_APPLIED.exec(text)?.[0].toLowerCase();
  if (reason) return { cause: reason.replace(/^is/, 'it is'), refused: true };
  return { cause: 'an internal error', refused: false, final: isVaults && reachesOut && !SERVER_TROUBLE.test(text) };
}
