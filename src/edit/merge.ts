import { diff3Merge } from 'node-diff3';
import { quote } from '../base/quote.js';
import { sameJson } from '../formats/json.js';
import type { Format, Json, Secret } from '../formats/secret.js';
import { InvalidValueError } from '../store/errors.js';
import { syntaxCheck, type Check } from './syntax.js';

export interface Merged {
  value: Buffer;
  /** Says what a person has to settle. Missing if the two changes did not clash. */
  clash?: string;
}

/** How `kvfs edit` treats one kind of value. */
export interface Editing {
  /** Helps the editor choose its syntax. */
  extension: string;
  /** What a missing key opens as. */
  blank: Buffer;
  /** Gives the check for edits of `key`, which holds `stored` now. */
  checkFor(key: string, stored: Buffer | undefined): Promise<Check>;
  merge(base: Buffer, ours: Buffer, theirs: Buffer): Merged;
  /** Says what changed, and never a value. */
  summarize(before: Buffer, after: Buffer): string;
}

const MARKERS = { ours: '<<<<<<< your edit\n', middle: '=======\n', theirs: '>>>>>>> their edit\n' };
/** The comparison takes time in proportion to the pairs of equal lines. */
const MOST_PAIRS = 4_000_000;

/** Latin-1 maps bytes to characters one to one, so any encoding comes through unchanged. */
function linesOf(value: Buffer): string[] {
  return value.toString('latin1').match(/[^\n]*\n|[^\n]+/g) ?? [];
}

function equalPairs(lines: string[]): number {
  const counts = new Map<string, number>();
  for (const line of lines) counts.set(line, (counts.get(line) ?? 0) + 1);
  return [...counts.values()].reduce((sum, count) => sum + count * count, 0);
}

export const byLine: Editing = {
  extension: '',
  blank: Buffer.alloc(0),
  async checkFor(key, stored) {
    const checkSyntax = await syntaxCheck(key, stored);
    return (value) => {
      if (value.includes(MARKERS.ours) || value.includes(MARKERS.theirs))
        throw new InvalidValueError('the conflict markers are still there');
      checkSyntax(value);
    };
  },
  merge(base, ours, theirs) {
    const [before = [], mine = [], other = []] = [base, ours, theirs].map(linesOf);
    if (
      [base, ours, theirs].some((value) => value.includes(0)) ||
      equalPairs([...before, ...mine, ...other]) > MOST_PAIRS
    ) {
      return { value: ours, clash: 'someone else changed the value, and it cannot be merged by line' };
    }
    const regions = diff3Merge(mine, before, other, { excludeFalseConflicts: true });
    const ended = (lines: string[]): string => lines.join('').replace(/[^\n]$/, '$&\n');
    const text = regions.map(({ ok = [], conflict }) =>
      conflict ? MARKERS.ours + ended(conflict.a) + MARKERS.middle + ended(conflict.b) + MARKERS.theirs : ok.join(''),
    );
    const clash = regions.some(({ conflict }) => conflict) ? 'someone else changed the same lines' : undefined;
    return { value: Buffer.from(text.join(''), 'latin1'), clash };
  },
  summarize: (before, after) => `${after.length} bytes, were ${before.length}`,
};

export function byField(format: Format): Editing {
  const parse = (value: Buffer): Secret => format.parse?.(value) ?? new Map<string, Json>();
  const changed = (before: Secret, after: Secret): string[] =>
    [...new Set([...before.keys(), ...after.keys()])]
      .filter((field) => !sameJson(before.get(field), after.get(field)))
      .sort();

  return {
    extension: `.${format.name}`,
    blank: format.render(new Map()),
    checkFor: () => Promise.resolve((value) => void parse(value)),
    merge(base, ours, theirs) {
      const [before, mine, merged] = [parse(base), parse(ours), parse(theirs)];
      const theirFields = changed(before, merged);
      const clashes = changed(before, mine).filter(
        (field) => theirFields.includes(field) && !sameJson(mine.get(field), merged.get(field)),
      );
      for (const field of changed(before, mine)) {
        const value = mine.get(field);
        if (value === undefined) merged.delete(field);
        else merged.set(field, value);
      }
      return {
        value: format.render(merged),
        clash: clashes.length > 0 ? `someone else also changed ${clashes.map(quote).join(', ')}` : undefined,
      };
    },
    summarize(base, saved) {
      const [before, after] = [parse(base), parse(saved)];
      const verb = (field: string): string => (!before.has(field) ? 'added' : after.has(field) ? 'changed' : 'removed');
      return (
        changed(before, after)
          .map((field) => `${verb(field)} ${quote(field)}`)
          .join(', ') || 'no field changed'
      );
    },
  };
}
