// npm's `prepare`: builds before packing. A fresh clone, and npm's own for a global install from git, has no compiler yet.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const npm = (...args) => execFileSync('npm', [...args, '--global=false', '--prefix=.'], { stdio: 'inherit' });

if (!existsSync('node_modules/typescript')) npm('ci', '--ignore-scripts', '--include=dev', '--no-dry-run');
npm('run', '--silent', 'build');
