import { intactPaths } from './list.js';
import { LEASED, readSource } from './source.js';

export type Verdict = { paths: string[]; confirmedAt: number } | { refusal: string };

/** A clock that is set back by more than this, in ms, says nothing about the age of a set. */
const CLOCK_SLACK = 5000;

/** Whether `--stale-if-error` lets the set of an earlier run stand in for the store. */
export function judgeEarlier(generation: string, source: string, staleIfError: number): Verdict {
  const mark = readSource(generation);
  if (!mark) return { refusal: 'the earlier files do not say which store they are from' };
  if (mark.source === LEASED) return { refusal: 'the leases in the earlier files may have been revoked' };
  if (mark.source !== source) return { refusal: 'the earlier files are from another store, prefix or other options' };
  const { confirmedAt } = mark;
  const [age, time] = [Date.now() - confirmedAt, new Date(confirmedAt).toISOString()];
  if (age >= staleIfError) return { refusal: `the earlier files are too old: they were last current at ${time}` };
  if (age < -CLOCK_SLACK) return { refusal: `the earlier files are from ${time}, which is ahead of the clock` };
  try {
    const paths = intactPaths(generation);
    return paths ? { paths, confirmedAt } : { refusal: 'some of the earlier files were changed or removed' };
  } catch {
    return { refusal: 'the list of the earlier files cannot be read' };
  }
}
