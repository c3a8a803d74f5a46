import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { stopAtEnd } from './fixtures.js';
import { start } from './processes.js';

const SCRIPT = fileURLToPath(new URL('actor.pl', import.meta.url));

/**
 * Another process that makes the calls in actor.pl, which Node cannot: it forks and locks. `act('open', id, path, flags)`
 * gives the call's result, `null` if it has none, or the name of its errno.
 */
export function startActor() {
  const actor = stopAtEnd(start('perl', [SCRIPT], { input: null }));
  const answers = createInterface({ input: actor.child.stdout })[Symbol.asyncIterator]();
  return Object.assign(actor, {
    async act(...call) {
      actor.child.stdin.write(`${JSON.stringify(call)}\n`);
      const { value } = await answers.next();
      actor.stdout = '';
      if (value === undefined) throw new Error(`the actor ended: ${actor.stderr}`);
      return JSON.parse(value);
    },
  });
}
