#!/usr/bin/env node
import { load } from './load.js';

const { start } = await load();
await start(() => process.argv.slice(2));
