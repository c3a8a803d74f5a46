// `npm run bench [-- PART...]`. It prints the tables of docs/performance.md.
import { cpus, release, totalmem } from 'node:os';
import { findConsul } from '../support/downloads.js';
import { output } from '../support/processes.js';
import { describeVault } from '../support/vault/server.js';
import { stopAll } from './subjects.js';

const PARTS = [
  'local',
  'distant',
  'vault',
  'etcd',
  'kubernetes',
  'changes',
  'sidecar',
  'herd',
  'publishing',
  'templates',
  'start',
  'growth',
  'forgetting',
  'soak',
];
const chosen = process.argv.length > 2 ? process.argv.slice(2) : PARTS;
if (!chosen.every((part) => PARTS.includes(part))) {
  console.error(`the parts are: ${PARTS.join(', ')}`);
  process.exit(2);
}

const consul = (await output(await findConsul(), ['version'])).split('\n')[0];
console.log(`${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release()}`);
console.log(`Node ${process.version}; ${consul}; Vault: ${await describeVault()}`);

process.on('SIGINT', () => stopAll().then(() => process.exit(1)));
for (const part of chosen) {
  console.log(`\n## ${part}\n`);
  await (await import(`./${part}.js`)).default().finally(stopAll);
}
