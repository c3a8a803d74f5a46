#!/usr/bin/env node
import { load } from './load.js';

const { start } = await load();
await start(async () => (await import('../dist/cli/mount-helper.js')).helperArguments(process.argv.slice(2)));
