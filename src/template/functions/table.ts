import { closest } from '../../base/closest.js';
import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import { arithmetic } from './arithmetic.js';
import { builtIns } from './built-ins.js';
import { collections } from './collections.js';
import { comparisons } from './comparisons.js';
import { consul } from './consul.js';
import { encodings } from './encodings.js';
import { escapes } from './escapes.js';
import { regexps } from './regexps.js';
import type { Func } from './signature.js';
import { sprig } from './sprig/sprig.js';
import { surroundings } from './surroundings.js';
import { text } from './text.js';
import { vault } from './vault.js';

/** consul-template has dropped these names, and templates that were written for it before 0.19 still use them. */
const formerNames = { vault: vault.secret as Func, key_or_default: consul.keyOrDefault as Func };

export const FUNCTIONS: ReadonlyMap<Bytes, Func> = new Map(
  [
    builtIns,
    comparisons,
    escapes,
    consul,
    vault,
    surroundings,
    text,
    regexps,
    encodings,
    collections,
    arithmetic,
    sprig,
    formerNames,
  ].flatMap((group) => Object.entries(group)),
);

/** consul-template has these, and kvfs leaves them out on purpose. */
const REFUSED: readonly (readonly [RegExp, string])[] = [
  [
    /^(services?|nodes?|connect|datacenters|partitions|peerings|(ex|im)portedServices|caRoots|caLeaf|by(Tag|Meta|Port))$/,
    "needs Consul's service catalog, and kvfs reads only keys and secrets. Keep consul-template for this file",
  ],
  [/^nomad(Services?|Var(List|ListSafe|Exists)?)$/, 'needs Nomad, and templates read only Consul KV and Vault'],
  [/^plugin$/, 'runs a program, which a template may not do. Run it from --on-change'],
  [/^file$/, 'reads another file, which a template may not do. Put the text in a key, a variable or the template'],
  [/^writeToFile$/, 'writes another file, which a template may not do. Give each file its own --template'],
  [/^sockaddr$/, 'reads the network interfaces. Pass the address in a variable, and use "env"'],
  [
    /^sprig_(rand|gen|uuid|shuffle|bcrypt|htpasswd|encryptAES)/,
    'gives another result each time, so the file would never settle',
  ],
  [/^spew_(s?dump|s?printf)$/, 'is for debugging consul-template. Use toJSONPretty, or printf "%#v"'],
];

export function findFunction(name: Bytes, line: number): Func {
  const found = FUNCTIONS.get(name);
  if (found) return found;
  const reason = REFUSED.find(([names]) => names.test(name))?.[1];
  if (reason) fail(`the function ${shown(name)} ${reason}`, line);
  const meant = FUNCTIONS.has(`sprig_${name}`) ? `sprig_${name}` : closest(name.slice(0, 100), [...FUNCTIONS.keys()]);
  const advice = meant === undefined ? 'docs/template-functions.md lists them all' : `Did you mean "${meant}"?`;
  return fail(`unknown function ${shown(name)}. ${advice}`, line);
}
