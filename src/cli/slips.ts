import { ALL_BACKENDS, backendCalled } from '../backends/registry.js';
import { closest } from '../base/closest.js';
import { variablesOf } from '../base/option.js';
import { quote } from '../base/quote.js';
import type { Leaning } from '../edit/slips.js';
import { COMMANDS, optionsOf } from './commands.js';
import type { Settings } from './options.js';

// Settings that are valid, and probably not what was meant.

/** Warns of variables that are one slip from a known one. Unread, KVFS_READONLY would leave a mount writable. */
export function misspeltVariables(command: string, env: NodeJS.ProcessEnv): string[] {
  const ours = Object.keys(env).filter((name) => /^KVFS_/i.test(name) && env[name]);
  if (ours.length === 0) return [];
  const namesOf = (one: string): string[] => Object.entries(optionsOf(one)).flatMap((pair) => variablesOf(...pair));
  const known = Object.keys(COMMANDS).flatMap(namesOf);
  return ours.flatMap((name) => {
    const meant = known.includes(name) ? undefined : closest(name, namesOf(command), 1);
    return meant === undefined ? [] : `${quote(name)} is set, but kvfs does not read it. Did you mean ${meant}?`;
  });
}

/** The other store that the environment hints at, for a command without `--backend`. */
export function leaningOf(env: NodeJS.ProcessEnv, hasAddress: boolean): Leaning | undefined {
  const set = Object.keys(env)
    .filter((name) => env[name]?.trim())
    .sort();
  const usual = backendCalled();
  const knowsConsul = hasAddress || set.some((name) => usual.signs?.test(name));
  for (const [backend, other] of ALL_BACKENDS) {
    const variable = other === usual ? undefined : set.find((name) => other.signs?.test(name));
    if (variable) return { backend, title: other.title, variable, typicalPaths: other.typicalPaths, knowsConsul };
  }
  return undefined;
}

/** `edit` has a stricter rule of its own, since it knows the key. */
export function forgottenBackend(command: string, settings: Settings, env: NodeJS.ProcessEnv): string[] {
  const { backend, address, template, prefix } = settings;
  // A template names its stores itself.
  if (template && prefix === undefined) return [];
  if (command === 'edit' || !('backend' in optionsOf(command)) || backend) return [];
  const leaning = leaningOf(env, address !== undefined);
  if (!leaning || leaning.knowsConsul) return [];
  return [
    `using Consul, the default, although ${leaning.variable} is set. Pass --backend ${leaning.backend}, or --backend consul to confirm.`,
  ];
}

/** `--prefix "$APP"` with that variable unset would show every key. It also is the way to cancel KVFS_PREFIX. */
export function emptyPrefix(command: string, { backend, prefix }: Settings, env: NodeJS.ProcessEnv): string[] {
  // `exec` takes an empty prefix for none.
  if (command === 'exec' || prefix !== '' || env.KVFS_PREFIX || env.KVFS_ROOT) return [];
  if (backendCalled(backend).naming?.isLiteral) return [];
  return ['--prefix is empty, so the whole store is used. If you mean that, write --prefix /.'];
}
