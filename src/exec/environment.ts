import { KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { decodeExactly } from '../base/text.js';
import { costOf, LONGEST_VARIABLE, roomForStrings } from './limits.js';
import { variableOf } from './names.js';
import { isReserved } from './reserved.js';

export type Environment = ReadonlyMap<string, string>;

export interface Value {
  readonly key: string;
  readonly value: Buffer;
}

export interface Values {
  /** By their keys relative to `--prefix`. */
  readonly tree: readonly Value[];
  /** By the names that `--env` gives them. */
  readonly picked: ReadonlyMap<string, Value>;
}

export interface EnvironmentOptions {
  /** kvfs's own environment. */
  own: NodeJS.ProcessEnv;
  /** The names in it that the command does not get. */
  withheld: readonly string[];
  command: readonly string[];
  envPrefix?: string;
  log: Log;
}

/** Gives a function that makes the command's whole environment, or throws if the values cannot arrive unchanged. */
export function composer({
  own,
  withheld,
  command,
  envPrefix,
  log,
}: EnvironmentOptions): (from: Values) => Environment {
  const inherited = Object.entries(own as Record<string, string>).filter(([name]) => !withheld.includes(name));
  const room = roomForStrings();
  let leftOut = new Set<string>();

  function objection(name: string): string | undefined {
    if (own[name] !== undefined) return 'is already set';
    return isReserved(name) ? 'can change what a program runs or trusts' : undefined;
  }

  function named({ tree, picked }: Values): Map<string, Value> {
    const byName = new Map(picked);
    const warned = leftOut;
    leftOut = new Set();
    for (const value of tree) {
      const { key } = value;
      const name = variableOf(key, envPrefix);
      if (picked.has(name)) continue;
      const [reason, rival] = [objection(name), byName.get(name)];
      if (rival)
        throw new KvfsError(
          `the keys ${quote(rival.key)} and ${quote(key)} would both be ${name}. Rename one, leave one out with --exclude, or choose one with --env.`,
        );
      if (reason === undefined) byName.set(name, value);
      else if (leftOut.add(key) && !warned.has(key))
        log.warn(`left out a key, since its variable ${reason}. To set it, name it with --env`, { key, name });
    }
    return byName;
  }

  return (values) => {
    const byName = [...named(values)];
    const environment = new Map([...inherited, ...byName.map(([name, one]) => [name, textOf(name, one)] as const)]);
    const size = [...command, ...[...environment].map((pair) => pair.join('='))].reduce((n, s) => n + costOf(s), 0);
    if (size <= room || byName.length === 0) return environment;
    const [, largest] = byName.reduce((a, b) => (b[1].value.length > a[1].value.length ? b : a));
    throw new KvfsError(
      `the variables and arguments take ${size} bytes, and the system allows ${room}. The largest key is ${quote(largest.key)}. Leave some out with --exclude, or use "kvfs sync".`,
    );
  };
}

function textOf(name: string, { key, value }: Value): string {
  const refusal = (fault: string): KvfsError =>
    new KvfsError(
      `the value of ${quote(key)} ${fault}, so it cannot be a variable. Leave it out with --exclude, or use "kvfs sync".`,
    );
  const most = LONGEST_VARIABLE - name.length - 1;
  if (value.length > most) throw refusal(`is longer than ${most} bytes`);
  if (value.includes(0)) throw refusal('has a NUL');
  const text = decodeExactly(value);
  if (text === undefined) throw refusal('is not UTF-8');
  return text;
}

/** The names of the variables that were added, changed or removed. */
export function changedNames(before: Environment, after: Environment): string[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter((name) => before.get(name) !== after.get(name));
}
