import type { Entry } from '../../store/store.js';
import { fail } from '../errors.js';
import { type Bytes, fromBuffer, fromText, isUtf8, toText } from '../go/bytes.js';
import { List, Struct, uint64 } from '../go/values.js';
import type { Place } from '../inputs.js';
import { cleanPath } from './paths.js';
import { type Call, func, type Func, type Functions, PAIR } from './signature.js';

function placeOf(given: Bytes, call: Call): Place {
  const [, typed, datacenter] = (isUtf8(given) && /^([^@]+)(?:@([\w.-]+))?$/.exec(toText(given))) || [];
  if (typed === undefined) fail(`the path ${call.describe(0)} is not of the form PATH or PATH@DATACENTER`);
  const path = cleanPath(typed, call);
  // Read as part of the name, this would silently give the default of `keyOrDefault`.
  if (/\?(ns|partition)=/.test(path)) fail('a path cannot choose a namespace or partition. Set it for all of kvfs');
  return datacenter === undefined ? { path } : { path, datacenter };
}

async function read(path: Bytes, call: Call): Promise<Bytes | undefined> {
  const place = path === '' ? undefined : placeOf(path, call);
  const entry = place?.path ? await call.budget.waitFor(call.inputs.key(place)) : undefined;
  return entry && fromBuffer(entry.value);
}

function pairOf(path: string, key: string, { value, version, flags, lockedBy, attributes }: Entry): Struct {
  const index = (digits = ''): ReturnType<typeof uint64> => uint64(/^\d+$/.test(digits) ? BigInt(digits) : 0n);
  return new Struct(PAIR, {
    Path: fromText(path),
    Key: fromText(key),
    Value: fromBuffer(value),
    CreateIndex: index(attributes?.create_index),
    ModifyIndex: index(version),
    LockIndex: index(attributes?.lock_index),
    Flags: index(flags),
    Session: lockedBy ?? '',
  });
}

function listing(shows: (key: string) => boolean, mayBeEmpty: boolean): Func {
  return func(['string'], async (given, call) => {
    const pairs: Struct[] = [];
    if (given !== '') {
      const place = placeOf(given, call);
      const path = place.path === '' || place.path.endsWith('/') ? place.path : `${place.path}/`;
      for (const [name, entry] of await call.budget.waitFor(call.inputs.tree({ ...place, path }))) {
        const key = name.slice(path.length).replace(/^\/+/, '');
        if (key !== '' && shows(key)) pairs.push(pairOf(name, key, entry));
      }
    }
    if (pairs.length === 0 && !mayBeEmpty) fail(`the directory ${call.describe(0)} has no keys`);
    return new List(pairs, PAIR);
  });
}

const isDirectlyBelow = (key: string): boolean => !key.includes('/');
const isNoFolder = (key: string): boolean => !key.endsWith('/');

const functions: Functions = {
  key: func(
    ['string'],
    async (path, call) =>
      (await read(path, call)) ?? fail(`the key ${call.describe(0)} does not exist. Create it, or use keyOrDefault`),
  ),
  keyExists: func(['string'], async (path, call) => (await read(path, call)) !== undefined),
  keyOrDefault: func(['string', 'string'], async (path, fallback, call) => (await read(path, call)) || fallback),
  ls: listing(isDirectlyBelow, true),
  safeLs: listing(isDirectlyBelow, false),
  tree: listing(isNoFolder, true),
  safeTree: listing(isNoFolder, false),
};

export const consul: Functions = Object.fromEntries(
  Object.entries(functions).map(([name, one]) => [name, { ...one, store: 'consul' }]),
);
