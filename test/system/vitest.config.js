import { defineConfig } from 'vitest/config';
import { ROOT } from '../support/processes.js';

export default defineConfig({
  root: ROOT,
  test: {
    include: ['test/system/**/*.test.js'],
    globalSetup: 'test/system/support/global-setup.js',
    maxWorkers: 2,
    testTimeout: 240_000,
    hookTimeout: 240_000,
    teardownTimeout: 120_000,
    expect: { poll: { timeout: 90_000, interval: 250 } },
  },
});
