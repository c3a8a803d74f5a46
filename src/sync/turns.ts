import { setImmediate as yieldToOthers } from 'node:timers/promises';

/** Synchronous calls on files are many times faster than the others. Other work gets a turn after this many. */
const TURN = 512;

/** Gives a function to call after each file. At times it gives a promise to wait for. */
export function takingTurns(): (calls?: number) => Promise<void> | undefined {
  let made = 0;
  return (calls = 1) => {
    if ((made += calls) < TURN) return undefined;
    made = 0;
    return yieldToOthers();
  };
}
