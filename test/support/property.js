/** Settings for fast-check: seeded and quick. `npm run test:long` multiplies the runs and takes a new seed. */
export function runs(count) {
  const factor = Number(process.env.TEST_RUNS_FACTOR ?? 1);
  return { numRuns: count * factor, seed: Number(process.env.TEST_SEED ?? (factor > 1 ? Date.now() : 20_261_220)) };
}
