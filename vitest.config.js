import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    // These need root and a container engine: `npm run test:system`.
    exclude: ['test/system/**'],
    globalSetup: 'test/support/global-setup.js',
    // Most tests wait for another process, so there can be more workers than cores.
    maxWorkers: 3,
    testTimeout: 90_000 * Number(process.env.TEST_RUNS_FACTOR ?? 1),
    hookTimeout: 90_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
  },
});
