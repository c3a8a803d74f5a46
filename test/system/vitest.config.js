import { defineConfig } from 'vitest/config';
import { ROOT } from '../support/processes.js';

/** A project is set up only if one of its files is chosen. */
const project = (name, files, setup, poll) => ({
  root: ROOT,
  test: {
    name,
    include: [files],
    globalSetup: `test/system/support/${setup}.js`,
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll },
  },
});

export default defineConfig({
  root: ROOT,
  test: {
    maxWorkers: 2,
    teardownTimeout: 120_000,
    projects: [
      project('containers', 'test/system/**/*.test.js', 'global-setup', { timeout: 90_000, interval: 250 }),
      project('kube-apiserver', 'test/kubernetes/*.test.js', 'kubernetes-setup', { timeout: 60_000, interval: 20 }),
    ],
  },
});
