import { closest } from '../base/closest.js';
import { quote } from '../base/quote.js';
import { COMMANDS, optionsOf } from './commands.js';
import { variablesOf } from './option.js';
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

/** `edit` has a stricter rule of its own, since it knows the key. */
export function forgottenBackend(command: string, settings: Settings, env: NodeJS.ProcessEnv): string[] {
  const { backend, address, template, prefix } = settings;
  // A template names its stores itself.
  if (template && prefix === undefined) return [];
  if (command === 'edit' || !('backend' in optionsOf(command)) || backend || address) return [];
  const set = Object.keys(env).filter((name) => env[name]);
  const vaults = set.find((name) => /^(VAULT|BAO)_(ADDR|AGENT_ADDR|TOKEN)$/.test(name));
  if (vaults === undefined || set.some((name) => name.startsWith('CONSUL_HTTP_'))) return [];
  return [
    `using Consul, the default, although ${vaults} is set. Pass --backend vault, or --backend consul to confirm.`,
  ];
}

/** `--prefix "$APP"` with that variable unset would show every key. It also is the way to cancel KVFS_PREFIX. */
export function emptyPrefix(command: string, { prefix }: Settings, env: NodeJS.ProcessEnv): string[] {
  // `exec` takes an empty prefix for none.
  if (command === 'exec' || prefix !== '' || env.KVFS_PREFIX || env.KVFS_ROOT) return [];
  return ['--prefix is empty, so the whole store is used. If you mean that, write --prefix /.'];
}
