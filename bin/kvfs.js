#!/usr/bin/env node
import { load } from './load.js';

const args = process.argv.slice(2);
const { start } = await load();
await start(async () => (args[2] === '-o' ? (await import('../dist/cli/mount-helper.js')).fuseCommand(args) : args));
