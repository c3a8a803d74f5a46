import fc from 'fast-check';

const LONG = 'é'.repeat(130);
const SEGMENTS = [
  ...['a', 'b', '', '.', '..', '.kvfs', '..data', 'a b', '50%off', 'a#b', 'q?x', '%25', '%2F', 'new\nline', 'nul\0'],
  ...['a%kvfs-value', '%kvfs-name', 'a%25kvfs-value%kvfs-name', 'x%kvfs-long', '.a.swp', 'a~', '漢🙂', '\u00a0'],
  ...['x'.repeat(255), 'x'.repeat(256), LONG, `${LONG}z`],
];

/** Sets of keys whose names collide, need escaping, or look like escapes. Each key holds its own number. */
export const awkwardKeys = fc
  .uniqueArray(
    fc
      .array(fc.oneof(fc.constantFrom('a', ''), fc.constantFrom(...SEGMENTS)), { minLength: 1, maxLength: 3 })
      .map((segments) => segments.join('/')),
    { minLength: 1, maxLength: 40, size: 'max' },
  )
  .map((keys) => Object.fromEntries(keys.map((key, n) => [key, `value ${n}`])));
