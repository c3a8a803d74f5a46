import { execFile } from 'node:child_process';
import { describeError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { KiB } from '../../base/units.js';
import { UnauthenticatedError } from '../../store/errors.js';
import { checkedToken, type TokenSource } from '../http/token.js';
import type { Found } from '../http/variables.js';

/** In ms: how long a helper may take, since it may ask for a passphrase, and the least pause between two runs. */
const RUNS = { timeout: 60_000, pause: 2000 };

/** Runs the helper once, and again when its token has ended, so that a new `vault login` reaches a running kvfs. */
export function helperSource(helper: Found, env: NodeJS.ProcessEnv, log: Log): TokenSource {
  let token: Promise<string | undefined> | undefined;
  let restsUntil = 0;
  return (hasEnded) => {
    if (token && !(hasEnded && performance.now() > restsUntil)) return token;
    const previous = token;
    restsUntil = Infinity;
    token = ask(helper, env)
      .catch((error: unknown) => {
        if (!previous) throw error;
        log.warn('keeping the previous token', { cause: describeError(error) });
        return previous;
      })
      .finally(() => (restsUntil = performance.now() + RUNS.pause));
    return token;
  };
}

async function ask({ value: path, source }: Found, env: NodeJS.ProcessEnv): Promise<string | undefined> {
  const options = { env, timeout: RUNS.timeout, killSignal: 'SIGKILL', maxBuffer: 64 * KiB } as const;
  const printed = await new Promise<string>((resolve, reject) => {
    // The CLI starts it through a shell, so it may be a script without "#!".
    const child = execFile('/bin/sh', ['-c', 'exec "$0" get', path], options, (error, stdout) => {
      if (!error) return resolve(stdout);
      // What it printed may hold the token.
      const cause =
        error.code === 126 || error.code === 127
          ? 'is missing or not executable'
          : typeof error.code === 'number'
            ? `ended with status ${error.code}`
            : 'took too long, printed too much or was killed';
      const remedy = `Run it with "get" to see why, or fix token_helper in ${quote(source)}.`;
      reject(new UnauthenticatedError(`the token helper ${quote(path)} ${cause}. ${remedy}`));
    });
    child.stdin?.end();
  });
  return printed.trim() === '' ? undefined : checkedToken(printed);
}
