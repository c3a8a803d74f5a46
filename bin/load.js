import { existsSync } from 'node:fs';

const ENTRY = new URL('../dist/cli/start.js', import.meta.url);

const IN_A_CLONE = 'Run "npm ci --ignore-scripts && npm run build" in this clone.';
const FROM_GIT = `Installing from git with --ignore-scripts skips the build. Install it again without that flag, or run this in a clone:
  npm pack && npm install --global --ignore-scripts ./kvfs-*.tgz`;

/** Gives the program, or says how to build it. git holds only its source. */
export async function load() {
  if (existsSync(ENTRY)) return import(ENTRY.href);
  const isClone = existsSync(new URL('../tsconfig.json', import.meta.url));
  console.error(`kvfs: this copy has not been built. ${isClone ? IN_A_CLONE : FROM_GIT}`);
  process.exit(1);
}
