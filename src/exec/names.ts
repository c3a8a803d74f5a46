import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { PATHS } from '../store/naming.js';

/** One `--env NAME=KEY`. */
export interface KeyPick {
  readonly name: string;
  readonly key: string;
}

/** `db/host` is `DB_HOST`. Shells drop a variable whose name has any other character, or starts with a digit. */
export function variableOf(key: string, envPrefix = ''): string {
  return (envPrefix + key.replace(/\/$/, '').replace(/\W/gu, '_').toUpperCase()).replace(/^(?=\d|$)/, '_');
}

/** A key is a whole path, except that the secrets of `--dynamic`, which lie in the directory `root`, go by their names. */
export function parsePicks(
  specs: readonly string[],
  root: string,
  dynamic: readonly string[],
  naming = PATHS,
): KeyPick[] {
  const picks = new Map<string, KeyPick>();
  for (const spec of specs) {
    const [, name, typed = ''] = /^([A-Za-z_][\w.-]*)=(.*)$/s.exec(spec) ?? [];
    const key = naming.keyOf(typed, '');
    // Other programs take NAME=VALUE here, so what was given is not shown.
    if (name === undefined || key === '')
      throw new UsageError(
        '--env must be NAME=KEY, as in DB_HOST=app/db/host. To pass on a variable that is set, use --pass-env NAME.',
      );
    if (picks.has(name)) throw new UsageError(`--env names ${quote(name)} twice. Give each variable one key.`);
    picks.set(name, { name, key: dynamic.includes(key.split('/')[0] as string) ? root + key : key });
  }
  return [...picks.values()];
}
