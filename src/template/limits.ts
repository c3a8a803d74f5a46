import { fail } from './errors.js';

const MIB = 1024 * 1024;

/** docs/template-functions.md states each of these. */
export const LIMITS = {
  sourceBytes: MIB,
  /** The output, and any one value on the way to it. */
  valueBytes: 16 * MIB,
  /** All that the functions of one render take and give. */
  workBytes: 1024 * MIB,
  /** Blocks and parentheses in the source, and lists and maps in a value. */
  nesting: 100,
  calls: 1000,
  steps: 1_000_000,
  items: 1_000_000,
  yamlBytes: MIB,
  patternBytes: 4096,
  /** The size of a compiled regular expression, times the length of the text. */
  matchCost: 100_000_000,
  busySeconds: 60,
} as const;

export function checkBytes(count: number): void {
  if (count > LIMITS.valueBytes)
    fail(`the output or a value is larger than the limit of ${LIMITS.valueBytes / MIB} MiB`);
}

export function checkItems(count: number): void {
  if (count > LIMITS.items) fail(`a value has more items than the limit of ${LIMITS.items}`);
}

export function checkNesting(depth: number): void {
  if (depth > LIMITS.nesting) fail(`a value is nested deeper than the limit of ${LIMITS.nesting} levels`);
}
