#!/usr/bin/env node
import { start } from '../dist/cli/start.js';

await start(async () => (await import('../dist/cli/mount-helper.js')).helperArguments(process.argv.slice(2)));
