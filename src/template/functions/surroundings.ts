import { fail } from '../errors.js';
import { type Bytes, fromText, toText } from '../go/bytes.js';
import { formatTime } from '../go/time.js';
import { SCRATCH } from './methods.js';
import { type Call, func, type Functions, variadic } from './signature.js';

function variable(name: Bytes, { inputs }: Call): Bytes | undefined {
  const value = inputs.env(toText(name));
  return value && fromText(value);
}

export const surroundings: Functions = {
  env: func(['string'], (name, call) => variable(name, call) ?? ''),
  envOrDefault: func(['string', 'string'], (name, fallback, call) => variable(name, call) ?? fallback),
  mustEnv: func(
    ['string'],
    (name, call) => variable(name, call) || fail(`the environment variable ${call.describe(0)} is empty or not set`),
  ),
  scratch: func([], () => SCRATCH),
  executeTemplate: variadic(['string'], 'optional', (name, dots, call) =>
    dots.length > 1 ? fail('executeTemplate takes 1 or 2 arguments') : call.execute(name, dots[0] ?? null),
  ),
  timestamp: variadic([], 'string', ([layout = '2006-01-02T15:04:05Z07:00', ...more]) => {
    if (more.length > 0) fail('timestamp takes at most 1 argument');
    const now = Date.now();
    return layout === 'unix' ? String(Math.floor(now / 1000)) : formatTime(new Date(now), layout);
  }),
};
